"""PSS/E's contingency files. Their blocks are found first, so that a refused case leaves the others sound."""

from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ...network.outage import Outage
from ...notes import Note
from .. import limits
from ..text import read_text
from .cases import Cases, Refusal
from .psse_actions import OTHER_VERBS, VERBS, CaseReader, Dispatch
from .psse_automatic import OTHER_LISTS, AutomaticLists
from .psse_plain import plain_cases
from .psse_throwover import Throwovers
from .scopes import Names
from .statements import Statement, Statements

_LISTS = ("SINGLE", "DOUBLE", *OTHER_LISTS)
_OPENERS = ("CONTINGENCY", *_LISTS, "DEFAULT", "SKIP")  # no block holds these, so they show that an END is missing
_ACTIONS = (*VERBS, *OTHER_VERBS)
_MOST_FAULTS = 10  # that the refusal of one case names


@dataclass(slots=True)
class Block:
    """A statement with the lines up to its END. `inner` holds, by their place, the blocks that those lines open."""

    head: Statement
    lines: list[Statement] = field(default_factory=list)
    inner: dict[int, Dispatch] = field(default_factory=dict)
    fault: InputError | None = None


def opened_by(head: Statement, statements: Statements, is_case: bool = False) -> Block:
    """Read on to the END. If there is none, the block has a `fault`."""
    block, cause = Block(head), "; is the file cut short?"
    for statement in statements:
        keys = statement.keys
        if keys[0] == "END":
            if len(keys) > 1 and keys[1:] != ["CONTINGENCY"]:
                block.fault = block.fault or statement.error("words follow END")
            return block
        if keys[0] in _OPENERS:
            statements.put_back(statement)
            cause = f" before line {statement.line}"
            break
        if is_case and keys[-1] == "DISPATCH":
            inner = opened_by(statement, statements)
            block.inner[len(block.lines)], block.fault = Dispatch(statement, inner.lines), block.fault or inner.fault
        block.lines.append(statement)
    block.fault = block.fault or head.place.error(f"{str(head)!r} is not closed by END{cause}")
    return block


def read_con(path: Path, names: Names, cases: Cases) -> None:
    """Add the cases of a file."""
    text = read_text(path)
    if len(text) <= limits.MAX_STATEMENT_TEXT and (plain := plain_cases(text, names.finder)):
        cases.outages += plain
    else:
        read_statements(Statements(path, text), names, cases)


def read_statements(statements: Statements, names: Names, cases: Cases) -> None:
    """The same, word by word."""
    blocks, lists = _blocks(statements), AutomaticLists(names)
    cases.notes += statements.notes
    throwovers = Throwovers([line for own in blocks if own.head.keys[0] == "LOAD" for line in own.lines], names.finder)
    cases.notes += throwovers.notes
    # Those and a SKIP hold for the whole file. So does a DEFAULT DISPATCH, until another takes its place.
    defaults: dict[str, Dispatch] = {}
    for block in blocks:
        if (key := block.head.keys[0]) == "DEFAULT":
            defaults = _default_dispatch(block) | defaults
        elif key == "SKIP":
            _skip(block, lists, cases)
        else:
            names.takes_mode(block.head)
    names.by_name = False
    for block in blocks:
        head, key, found = block.head, block.head.keys[0], list[Outage]()
        try:
            if key == "CONTINGENCY":
                found = [case_of(block, names, defaults)]
            elif block.fault:
                raise block.fault
            elif key in _LISTS:
                dispatch = Dispatch(head, block.lines) if head.keys[-1] == "DISPATCH" else None
                if not (found := lists.outages(head, dispatch, defaults)):
                    cases.notes.append(
                        Note("list_empty", f"line {head.line} of {head.path.name} lists no case: {head}")
                    )
            elif key == "DEFAULT":
                defaults |= _default_dispatch(block)
            else:
                names.takes_mode(head)
        except InputError as error:
            cases.refuse(name_of(head) if key == "CONTINGENCY" else str(head), error)
        for outage in found:
            try:
                outage = throwovers.added_to(outage)
            except InputError as error:
                cases.refuse(outage.name, error)
            else:
                cases.add(outage, head.place)


def case_of(block: Block, names: Names, defaults: dict[str, Dispatch]) -> Outage:
    """The outage of a block that CONTINGENCY opens."""
    head, case = block.head, CaseReader(names, defaults)
    if head.fault or (len(head.keys) > 2 and any(key in _ACTIONS for key in _after_name(head))):
        raise head.error("an action needs a line of its own")
    if block.fault:
        raise block.fault
    if len(block.lines) > limits.MAX_STEPS:
        raise head.error(f"the case has more actions than the limit of {limits.MAX_STEPS:,}")
    faults = []
    for place, line in enumerate(block.lines):
        if line.keys[0] not in ("BUSNAMES", "BUSNUMBERS") or not names.takes_mode(line):
            try:
                case.take(line, block.inner.get(place))
            except InputError as error:
                faults.append(error)
    if faults:
        more = [f"and {len(faults) - _MOST_FAULTS} more"] * (len(faults) > _MOST_FAULTS)
        others = [str(fault).removeprefix(f"{head.path}, ") for fault in faults[1:_MOST_FAULTS]]
        faults[0].args = ("; ".join([str(faults[0]), *others, *more]),)
        raise faults[0]
    return case.outage(name_of(head))


def name_of(head: Statement) -> str:
    """A case's name, which may have blanks even without quotes. A CATEGORY after it is no part of it."""
    if len(head.words) == 2 and head.words[1]:
        return head.words[1]
    end = head.keys.index("CATEGORY", 2) if "CATEGORY" in head.keys[2:] else None
    return " ".join(head.words[1:end]).strip() or f"line {head.line}"


def _after_name(head: Statement) -> list[str]:
    """The words that could begin an action. The last one cannot, as in `CONTINGENCY LINE 4 OPEN`."""
    is_bare_start = head.keys[1] in _ACTIONS and "BUS" in head.keys
    return head.keys[1 if is_bare_start else 2 : -1]


def _blocks(statements: Statements) -> list[Block]:
    """Each statement outside the blocks, as a block of its own or with the one that it opens."""
    blocks: list[Block] = []
    last_case: Block | None = None
    categories = 0
    for head in statements:
        keys = head.keys
        if keys[0] == "CONTINGENCY":
            blocks.append(last_case := opened_by(head, statements, True))
            continue
        if keys[0] == "CATEGORY":
            block = opened_by(head, statements)
            categories += block.fault is not None  # it holds cases, and its END comes after them
            lost = [line for line in block.lines if line.keys[0] in _ACTIONS]
            blocks += [Block(head, fault=line.error("this action stands outside any case")) for line in lost[:1]]
        elif keys == ["END"] and categories:
            categories -= 1
        elif keys[0] == "END":
            stray = statements.end_file(head)
            if stray and stray.keys[0] in _ACTIONS and last_case and not last_case.fault:
                last_case.fault = stray.error("an END too many leaves this action outside its case")
        elif keys in (["SKIP"], ["LOAD", "THROWOVER"]) or keys[:2] == ["DEFAULT", "DISPATCH"]:
            blocks.append(opened_by(head, statements))
        elif keys[0] in _LISTS:
            blocks.append(opened_by(head, statements) if keys[-1] in ("DISPATCH", "EXCEPT") else Block(head))
        elif keys in (["BUSNAMES"], ["BUSNUMBERS"], ["BRANCHNAMES"]):
            blocks.append(Block(head))
        elif keys[0] in _ACTIONS and last_case:  # an END came too early, so that case is not whole
            fault = head.error("this action stands outside any case")
            last_case.fault = last_case.fault or fault
            opened_by(head, statements, True)
        else:
            # It may be a misspelt CONTINGENCY, whose actions and END must not pass for the file's own.
            fault = head.unexpected("CONTINGENCY, SINGLE, DOUBLE or END")
            if following := next(statements, None):
                statements.put_back(following)
            if keys[0] in _ACTIONS or (following and following.keys[0] in _ACTIONS):
                opened_by(head, statements, True)
            blocks.append(Block(head, fault=fault))
    return blocks


def _default_dispatch(block: Block) -> dict[str, Dispatch]:
    """By the word that follows it. Without one it serves both "UP" and "DOWN"."""
    ways = block.head.keys[2:]
    if block.fault or ways not in ([], ["UP"], ["DOWN"], ["FIRSTLEVEL"]):  # no case can be trusted without it
        raise block.fault or block.head.error("DEFAULT DISPATCH may be followed by UP, DOWN or FIRSTLEVEL")
    dispatch = Dispatch(block.head, block.lines)
    return {way: dispatch for way in ways or ("UP", "DOWN") if block.lines}


def _skip(block: Block, lists: AutomaticLists, cases: Cases) -> None:
    for line in block.lines:
        try:
            lists.skip(line)
        except InputError as error:
            if not cases.keep_going:
                raise Refusal.of(error) from None
            cases.notes.append(Note("statement_refused", f"a line of SKIP is refused: {error}"))
