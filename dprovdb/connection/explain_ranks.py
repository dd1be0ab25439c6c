"""Tells an analyst how many may lie beyond an extreme, and where no value stood out."""

from dprovdb.mirror.session import Notice
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.plans import Plans

_IN_A_NOTICE = 6


def rank_notices(plans: Plans, answers: Answers) -> list[Notice]:
    notes = dict.fromkeys(note for plan in plans.blocks.values() for note in plan.notes(answers))
    facts = [note.text for note in notes if not note.is_warning][:_IN_A_NOTICE]
    missing = [note.text for note in notes if note.is_warning][:_IN_A_NOTICE]
    notices = [Notice("; ".join(facts))] if facts else []
    if missing:
        why = "no value stands out of the noise; ask about more people, or for more accuracy"
        notices.append(Notice(f"{', '.join(missing)}: {why}", "WARNING", "01000"))
    return notices
