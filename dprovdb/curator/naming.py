"""What the name of a column or a table suggests that it holds. It knows English alone."""

import re

_IDENTIFIER = re.compile(
    r"""(.*_)?(
        [gu]?u?id | key | ssn | passport | iban | imei | ip | url | token | secret | hash
        | (first|last|full|sur|user|nick)?name | login | e_?mail | (tele)?phone | mobile | fax
        | address | addr | street | password | passwd
        | (account|card|licen[cs]e|passport|phone|security|serial|tax)_?(no|num|number)
    )_?\d*""",
    re.VERBOSE,
)
# Identifiers that many people share, or that most lack.
_SHARED = re.compile(r"(.*_)?(first_?name|url|secret|passw(or)?d(_hash)?|fax|(address|addr)_?2)")
_PERSON = """
    account | acct | applicant | assignee | author | borrower | buyer | caller | cardholder | child
    | citizen | client | contact | cust | customer | doctor | donor | driver | emp | employee
    | guest | holder | household | manager | member | nurse | owner | participant | passenger
    | patient | payee | payer | people | person | player | pupil | recipient | resident | respondent
    | rider | seller | sender | staff | student | subscriber | teacher | user | visitor | voter
    | who | worker
"""
_CODE = "[gu]?u?id | key | no | nr | num | number | code | ref"
_OF_A_PERSON = re.compile(
    rf"""(.*_)?(
        ({_PERSON})(_?({_CODE}|name))? | e_?mail | login | ssn | mrn | passport
        | (first|last|full|sur|nick|given|family|middle|maiden|fore)_?name
    )_?\d*""",
    re.VERBOSE,
)
_PERSONAL = re.compile(
    r""".*ed_by | (\w_)?name | (.*_)?(
        iban | imei | (tele|cell)?phone | mobile | fax | address | addr | street
        | (card|licen[cs]e|passport|phone|mobile|security|tax)_?(no|num|number)
    )_?\d*""",
    re.VERBOSE,
)
_THING = re.compile(
    r"""(.*_)?(
        airport | area | branch | brand | building | campaign | campus | carrier | category
        | channel | city | class | clinic | code | colou?r | country | county | course | currency
        | department | dept | district | division | flag | format | gender | genre | grade
        | hospital | kind | label | language | level | line | locale | location | lookup | method
        | mode | nation | office | outlet | phase | plan | platform | priority | product | province
        | rating | reason | region | role | school | season | sector | segment | severity | shipper
        | shop | site | size | source | stage | state | station | status | store | tag | territory
        | tier | topic | type | unit | version | ward | warehouse | zone
    )""",
    re.VERBOSE,
)
_KEY = re.compile(rf"(?:.*_)?([a-z]+?)_?(?:{_CODE}|name)", re.VERBOSE)
_CONTACT = re.compile(
    r"""(.*_)?(
        e_?mail | mail | (tele|cell|home|work)?phone | tel | mobile | fax | address | addr | street
        | ip | (phone|mobile|fax|house)_?(no|num|number) | (address|addr|street)_?line
    )_?\d*""",
    re.VERBOSE,
)
_SECRET = re.compile(
    r"""(.*_)?(
        passw(or)?d | pwd | pass(phrase|code) | pin | secret | token | hash | salt | digest | otp
        | (api|access|private|secret|session)_?key | cvv | cvc | ssn | mrn | passport | iban | imei
        | (credit|debit)_?card | national_?id | tax_?id | password_?(hash|enc|encrypted)
        | (account|card|licen[cs]e|passport|security|tax)_?(no|num|number)
    )_?\d*""",
    re.VERBOSE,
)
_SOMEONE_ELSE = re.compile(
    r"""(.*_)?(
        by | to | payee | recipient | receiver | beneficiary | referrer | referee | sponsor
        | manager | supervisor | approver | assignee | reviewer | agent | guarantor | spouse
        | partner | friend | followee | followed | target | dest | destination | other
    )(_.*|id)?""",
    re.VERBOSE,
)
_POSTED = re.compile(
    r"(.*_)?(post|thread|comment|article|question|answer|photo|video|listing|auction|group|team)"
)


def is_identifier(column: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(_words(column)))


def belongs_to_a_person(column: str) -> bool:
    """Whether it is named for a person, or for what only a person has."""
    return bool(_OF_A_PERSON.fullmatch(_words(column)))


def is_personal(column: str) -> bool:
    """With the names and contact details that a shop could have too."""
    return belongs_to_a_person(column) or bool(_PERSONAL.fullmatch(_words(column)))


def may_identify(column: str) -> bool:
    """Whether one value of it may stand for one person."""
    words = _words(column)
    return (is_identifier(column) or is_personal(column)) and not _SHARED.fullmatch(words)


def private_kind(column: str, of_people: bool) -> str | None:
    """A name, a contact detail or a secret. A bare `name` is one only in a table `of_people`."""
    words = _words(column)
    if _SECRET.fullmatch(words):
        return "a secret"
    if _CONTACT.fullmatch(words):
        return "a contact detail"
    is_name = re.search(r"(name|login)_?\d*$", words)
    if is_name and (belongs_to_a_person(column) or (of_people and not is_thing(subject(column)))):
        return "a name"
    return None


def is_someone_else(key: str) -> bool:
    """Whether a key is named for one who is not the row's own person, as `payee_id` is."""
    return bool(_SOMEONE_ELSE.fullmatch(_words(key)))


def is_posted(table: str) -> bool:
    """Whether one person makes its rows for others to answer or join, as with `posts`."""
    return any(map(_POSTED.fullmatch, singulars(table)))


def is_people(table: str) -> bool:
    return any(map(belongs_to_a_person, singulars(table)))


def is_named_for(key: str, table: str) -> bool:
    """As `customer_id`, `o_custkey` and `customer` are for `customers`."""
    word = subject(key) or _words(key)
    names = {each for name in singulars(table) for each in (name, name.rpartition("_")[2])}
    return word in names or (len(word) > 2 and _words(table).startswith(word) and "_" not in table)


def role(key: str, table: str, column: str) -> str:
    """What a key calls the rows that it points at, such as `seller`. Empty for their own name."""
    return "" if key == column or is_named_for(key, table) else subject(key) or _words(key)


def is_thing(name: str) -> bool:
    """Whether it is a word for something that is no person, such as `order_statuses`."""
    return any(map(_THING.fullmatch, singulars(name)))


def subject(column: str) -> str:
    """What a key is the key of: `order` for `order_id` and `l_orderkey`. It may be empty."""
    key = _KEY.fullmatch(_words(column))
    return key[1] if key else ""


def singulars(name: str) -> set[str]:
    """Each word of which it may be the plural, and itself."""
    words = _words(name)
    return {words.removesuffix("s"), words.removesuffix("es"), re.sub("ies$", "y", words), words}


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", name).lower()
