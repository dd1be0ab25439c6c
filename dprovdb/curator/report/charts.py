"""The report's drawings, as SVG. They hold only numbers and dates."""

from collections.abc import Sequence
from datetime import UTC, datetime

from dprovdb.curator.report.facts import Curve

_LEFT, _RIGHT, _TOP, _BOTTOM = 34, 328, 8, 92


def bar(fraction: float) -> str:
    style = "bar low" if fraction >= 0.9 else "bar"
    width = f"{min(fraction, 1):.1%}"
    return f'<svg class="{style}" aria-hidden="true"><rect width="{width}" height="8"/></svg>'


def spending(
    curve: Curve, limit: float, span: tuple[float, float], refreshes: Sequence[float]
) -> str:
    """A step for each charge, under a dashed line at the limit."""
    start, end = span
    spent = curve[-1][1] if curve else 0
    top = max(limit, spent) or 1

    def x(at: float) -> str:
        return f"{_LEFT + (_RIGHT - _LEFT) * (at - start) / (end - start or 1):.1f}"

    def y(epsilon: float) -> str:
        return f"{_BOTTOM - (_BOTTOM - _TOP) * epsilon / top:.1f}"

    def label(across: float, down: float, anchor: str, text: str) -> str:
        return f'<text x="{across}" y="{down}" text-anchor="{anchor}">{text}</text>'

    steps = "".join(f"H{x(at)}V{y(epsilon)}" for at, epsilon in curve)
    line = f"M{_LEFT} {_BOTTOM}{steps}H{_RIGHT}"
    marks = "".join(f"M{x(at)} {_TOP}V{_BOTTOM}" for at in refreshes if start <= at <= end)
    form = "%Y-%m-%d" if end - start > 3 * 86_400 else "%Y-%m-%d %H:%M"
    first, last = (datetime.fromtimestamp(at, UTC).strftime(form) for at in span)
    parts = [
        f'<svg viewBox="0 0 330 110" role="img" aria-label="ε has risen to {spent:.3g}">',
        f'<path class="area" d="{line}V{_BOTTOM}Z"/>',
        f'<path class="axis" d="M{_LEFT} {_BOTTOM}H{_RIGHT}"/>',
        f'<path class="refresh" d="{marks}"/>' if marks else "",
        f'<path class="limit" d="M{_LEFT} {y(limit)}H{_RIGHT}"/>' if limit else "",
        f'<path class="spent" d="{line}"/>',
        label(_LEFT - 5, _TOP + 4, "end", f"{top:.3g}"),
        label(_LEFT - 5, _BOTTOM + 3, "end", "0"),
        label(_LEFT, _BOTTOM + 15, "start", first),
        label(_RIGHT, _BOTTOM + 15, "end", last),
        "</svg>",
    ]
    return "".join(parts)
