"""The variables that a MATLAB case file leaves behind. A struct's field is a variable named 'mpc.bus'."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import limits
from . import library
from .parser import Node, parse
from .scanner import ScriptError, require_one_width


@dataclass
class Script:
    """What a file returns and defines. A value is a string or a 2-D array, of objects for a cell array."""

    outputs: list[str]
    values: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)  # where each variable was last set whole
    row_lines: dict[str, Any] = field(default_factory=dict)

    def line_of(self, name: str, row: int = 0) -> int:
        """The line of a variable, or of one of its rows (from 1) where that is known."""
        rows = self.row_lines.get(name, [])
        return int(rows[row - 1]) if 0 < row <= len(rows) else self.lines.get(name, 0)


def interpret(source: str) -> Script:
    """Work out a file's variables. Any statement outside the supported subset is an error with its line."""
    outputs, statements = parse(source)
    script = Script(outputs)
    with np.errstate(all="ignore"):
        _Interpreter(script).run(statements)
    return script


class _Interpreter:
    def __init__(self, script: Script) -> None:
        self.script = script
        self.values = script.values
        self.extents: list[int] = []  # what `end` means in the indices being evaluated
        self.structs: set[str] = set()
        self.work = self.held = 0  # cells

    def spend(self, cells: int) -> None:
        self.work += cells
        if self.work > limits.MAX_WORK:
            raise ValueError(f"the file computes more than the limit of {limits.MAX_WORK:,} cells")

    def store(self, name: str, value: Any) -> None:
        self.held += np.size(value) - np.size(self.values.get(name, ()))
        if self.held > limits.MAX_HELD:
            raise ValueError(f"the variables would hold more than the limit of {limits.MAX_HELD:,} cells")
        self.values[name] = value

    def run(self, statements: list[Node]) -> bool:
        """Interpret statements, and tell whether they reached a `return`."""
        for statement in statements:
            try:
                if getattr(self, "run_" + statement.kind)(*statement.parts):
                    return True
            except ScriptError:
                raise
            except (ValueError, TypeError, IndexError, OverflowError) as error:
                raise ScriptError(f"cannot interpret this statement: {error}", statement.line) from None
        return False

    def run_if(self, *arms: tuple[Node | None, list[Node]]) -> bool:
        for condition, body in arms:
            value = np.ones(1) if condition is None else self.number(condition)
            self.spend(value.size)
            if value.size and value.all():
                return self.run(body)
        return False

    def run_command(self, command: Node) -> bool:
        name = command.parts[0] if command.kind in ("name", "index") else ""
        if name == "define_constants":
            for names in library.COLUMN_NAMES.values():
                self.values |= {key: np.array([[float(number)]]) for key, number in names.items()}
        elif name not in ("return", "disp", "clc"):
            self.value(command)
        return name == "return"

    def run_assign(self, target: Node, source: Node) -> None:
        if target.kind == "name":
            self.assign_whole(target.parts[0], source, target.line)
        elif target.kind == "index":
            self.assign_part(*target.parts, source)  # type: ignore[call-arg]
        elif target.kind == "matrix" and source.kind in ("name", "index") and source.parts[0] in library.COLUMN_NAMES:
            names = [cell for row in target.parts for cell in row]
            numbers = list(library.COLUMN_NAMES[source.parts[0]].values())
            if len(names) > len(numbers) or any(cell.kind != "name" for cell in names):
                raise ValueError(f"{source.parts[0]} returns {len(numbers)} values, each to a plain name")
            self.values |= {cell.parts[0]: np.array([[float(numbers[k])]]) for k, cell in enumerate(names)}
        else:
            raise ValueError("only a variable, a field or some of their cells can be assigned")

    def assign_whole(self, name: str, source: Node, line: int) -> None:
        value = None if source.parts[:1] == ("struct",) and source.parts[1:] in ((), ([],)) else self.value(source)
        if name in self.structs:
            self.spend(100 * len(self.values))
        fields = [key for key in self.values if key.startswith(name + ".")] if name in self.structs else []
        for key in (name, *fields):
            self.held -= np.size(self.values.pop(key, ()))
        self.structs.update(name[:at] for at, letter in enumerate(name) if letter == ".")
        if value is not None:
            self.store(name, value)
        self.script.lines[name] = line
        if source.kind == "table":
            self.script.row_lines[name] = source.parts[0][1]
        elif source.kind == "matrix" and value is not None and len(source.parts) == len(value):
            self.script.row_lines[name] = [row[0].line for row in source.parts]
        else:
            self.script.row_lines.pop(name, None)

    def assign_part(self, name: str, arguments: list[Node], source: Node) -> None:
        if not isinstance(self.values.get(name), np.ndarray):
            raise ValueError(f"{name} is not a table yet")
        table = self.values[name]
        rows, columns = self.cells(table, arguments)
        new = self.value(source) if table.dtype == object else self.number(source)
        if source.kind == "table" and not new.size and len(arguments) == 2:
            if "all" not in (arguments[0].kind, arguments[1].kind):
                raise ValueError("only whole rows or columns can be deleted")
            axis = 0 if arguments[1].kind == "all" else 1
            self.spend(table.size)
            self.store(name, np.delete(table, (rows, columns)[axis].ravel(), axis))
            self.script.row_lines.pop(name, None)
            return
        shape = np.maximum(table.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
        library.check_size(*shape)
        self.spend(math.prod(shape) // 4)  # a plain copy is cheap
        grown = np.zeros(shape, dtype=object if table.dtype == object else float)
        grown[: table.shape[0], : table.shape[1]] = table
        wanted = np.broadcast_shapes(rows.shape, columns.shape)
        new = np.asarray(new)
        if new.size != 1 and [n for n in new.shape if n != 1] != [n for n in wanted if n != 1]:
            raise ValueError(f"a value of size {new.shape} does not fit {wanted} cells of {name}")
        grown[rows, columns] = new.item() if new.size == 1 else new.reshape(wanted)
        self.store(name, grown)

    def cells(self, table: Any, arguments: list[Node]) -> tuple[Any, Any]:
        """Row and column indices that broadcast to the shape of table(arguments)."""
        if len(arguments) == 2:
            rows, columns = (self.indices(node, extent) for node, extent in zip(arguments, table.shape, strict=True))
            library.check_size(len(rows), len(columns))
            return rows[:, None], columns[None, :]
        if len(arguments) != 1 or (min(table.shape) != 1 and arguments[0].kind != "all"):
            raise ValueError("a table is indexed by row and column")
        flat = self.indices(arguments[0], table.size)
        if table.shape[1] == 1 and len(table) > 1:
            return flat[:, None], np.zeros((1, 1), dtype=int)
        columns, rows = np.divmod(flat[:, None] if arguments[0].kind == "all" else flat[None, :], max(len(table), 1))
        return rows, columns

    def indices(self, node: Node, extent: int) -> Any:
        if node.kind == "all":
            self.spend(extent)
            return np.arange(extent)
        self.extents.append(extent)
        index = self.number(node).T.ravel()
        self.extents.pop()
        self.spend(index.size)
        if index.dtype == bool:
            return np.flatnonzero(index)
        if not ((index >= 1) & (index <= limits.MAX_CELLS) & (index == np.round(index))).all():
            raise ValueError("an index must be a whole number from 1")
        return index.astype(int) - 1

    def number(self, node: Node) -> Any:
        value = self.value(node)
        if isinstance(value, str) or value.dtype == object:
            raise ScriptError("a number is needed here, not text", node.line)
        return value

    def value(self, node: Node) -> Any:
        value = getattr(self, "value_" + node.kind)(node)
        if isinstance(value, np.ndarray) and node.kind != "name":
            self.spend(value.size)
        return value if isinstance(value, str) else np.atleast_2d(value)

    def value_number(self, node: Node) -> Any:
        return node.parts[0]

    value_text = value_number

    def value_table(self, node: Node) -> Any:
        return node.parts[0][0]

    def value_all(self, node: Node) -> Any:
        raise ScriptError("':' alone is only an index", node.line)

    def value_transpose(self, node: Node) -> Any:
        return np.transpose(self.value(node.parts[0]))

    def value_name(self, node: Node) -> Any:
        name = node.parts[0]
        if name == "end" and self.extents:
            return float(self.extents[-1])
        if name not in self.values and name not in library.CONSTANTS:
            raise ScriptError(f"'{name}' is not a number, a known variable or a supported function", node.line)
        return self.values.get(name, library.CONSTANTS.get(name))

    def value_index(self, node: Node) -> Any:
        name, arguments = node.parts
        if name not in self.values and name in library.FUNCTIONS:
            given = [self.number(argument) for argument in arguments]
            self.spend(0 if name in ("size", "length") else sum(value.size for value in given))
            return library.FUNCTIONS[name](*given)
        table = self.number(Node("name", (name,), node.line))
        return table[self.cells(table, arguments)]

    def value_unary(self, node: Node) -> Any:
        operator, operand = node.parts
        value = self.number(operand).astype(float)
        return value == 0 if operator == "~" else -value if operator == "-" else value

    def value_chain(self, node: Node) -> Any:
        first, rest = node.parts
        value, pending = self.number(first), list(reversed(rest))
        while pending:
            operator, operand = pending.pop()
            if operator != ":":
                value = library.operate(operator, value, self.number(operand))
            elif pending and pending[-1][0] == ":":
                value = library.span(value, self.number(pending.pop()[1]), self.number(operand))
            else:
                value = library.span(value, self.number(operand))
            self.spend(value.size)
        return value

    def value_matrix(self, node: Node) -> Any:
        rows = []
        for row in node.parts:
            cells = [value for value in map(self.number, row) if value.size]
            library.check_size(sum(value.size for value in cells), len(node.parts))
            if cells:
                rows.append((np.hstack(cells), row[0].line))
        return _stack_rows(rows)

    def value_cells(self, node: Node) -> Any:
        rows = []
        for row in node.parts:
            cells = [value if isinstance(value, str) else value.item() for value in map(self.value, row)]
            rows.append((np.array([cells], dtype=object), row[0].line))
        return _stack_rows(rows).astype(object)


def _stack_rows(rows: list[tuple[Any, int]]) -> Any:
    if not rows:
        return np.zeros((0, 0))
    require_one_width([row.shape[1] for row, _ in rows], [line for _, line in rows])
    return np.vstack([row for row, _ in rows])
