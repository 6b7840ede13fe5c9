"""A syntax tree from MATLAB tokens."""

from typing import Any, NamedTuple

from ..limits import MAX_NESTING
from .scanner import ScriptError, Token, scan

# Binding strength of the binary operators. Signs and negation bind at _UNARY, and powers above that.
_STRENGTH = {"||": 1, "&&": 2, "|": 3, "&": 4, ":": 6, "+": 7, "-": 7, "*": 8, "/": 8, ".*": 8, "./": 8}
_STRENGTH |= dict.fromkeys(("<", "<=", ">", ">=", "==", "~="), 5) | {"^": 10, ".^": 10}
_UNARY = 9
_SEPARATORS = (";", ",", "newline")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")
_UNSUPPORTED = ("for", "while", "switch", "try", "global", "persistent", "parfor")


class Node(NamedTuple):
    kind: str
    parts: tuple[Any, ...]
    line: int


def parse(source: str) -> tuple[list[str], list[Node]]:
    """The names that the file's function returns (none for a script), and its statements."""
    return _Parser(source).file()


class _Parser:
    def __init__(self, source: str) -> None:
        self.tokens = list(scan(source))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, kind: str | None = None) -> Token:
        token = self.next
        if token.kind == "eof" or (kind and token.kind != kind):
            raise self.unexpected(kind)
        self.position += 1
        return token

    def skip(self, *kinds: str) -> bool:
        found = self.next.kind in kinds
        self.position += found
        return found

    def at(self, *words: str) -> bool:
        return self.next.kind == "name" and self.next.value in words

    def unexpected(self, wanted: str | None = None) -> ScriptError:
        names = {"eof": "end of file", "newline": "end of line", "table": "table"}
        found = names.get(self.next.kind) or repr(self.next.value)
        return ScriptError(f"unexpected {found}" + (f"; expected {wanted!r}" if wanted else ""), self.next.line)

    def nest(self, change: int) -> None:
        self.depth += change
        if self.depth > MAX_NESTING:
            raise ScriptError(f"statements or expressions are nested more than {MAX_NESTING} deep", self.next.line)

    def file(self) -> tuple[list[str], list[Node]]:
        while self.skip(*_SEPARATORS):
            pass
        outputs: list[str] = []
        if self.at("function"):
            header = []
            while self.next.kind not in ("newline", ";", "eof"):
                header.append(self.take())
            equals = next((k for k, token in enumerate(header) if token.kind == "="), 0)
            outputs = [token.value for token in header[1:equals] if token.kind == "name"]
        body = self.block()
        if outputs and self.at("end", "endfunction"):
            self.take()
            while self.skip(*_SEPARATORS):
                pass
        if self.next.kind != "eof" and not (outputs and self.at("function")):
            raise self.unexpected()
        return outputs, body

    def block(self) -> list[Node]:
        statements = []
        while self.next.kind != "eof" and not self.at(*_BLOCK_ENDS):
            if not self.skip(*_SEPARATORS):
                statements.append(self.statement())
                if self.next.kind not in (*_SEPARATORS, "eof") and not self.at(*_BLOCK_ENDS):
                    raise self.unexpected()
        return statements

    def statement(self) -> Node:
        line = self.next.line
        if self.at(*_UNSUPPORTED):
            raise ScriptError(f"'{self.next.value}' is not supported in a case file", line)
        if self.at("if"):
            return self.conditional()
        target = self.expression()
        if self.skip("="):
            return Node("assign", (target, self.expression()), line)
        return Node("command", (target,), line)

    def conditional(self) -> Node:
        line = self.next.line
        self.nest(1)
        arms: list[tuple[Node | None, list[Node]]] = []
        while not arms or self.at("elseif"):
            self.take()
            arms.append((self.expression(), self.block()))
        if self.at("else"):
            self.take()
            arms.append((None, self.block()))
        if not self.at("end", "endif"):
            raise ScriptError("this 'if' has no 'end'", line)
        self.take()
        self.nest(-1)
        return Node("if", tuple(arms), line)

    def expression(self, least: int = 1, in_row: bool = False) -> Node:
        """Operators that bind at least as strongly as `least`. `in_row`: directly inside brackets."""
        self.nest(1)
        token = self.next
        if self.skip("+", "-", "~"):
            first = Node("unary", (token.kind, self.expression(max(least, _UNARY), in_row)), token.line)
        else:
            first = self.operand(in_row)
        rest = []
        while _STRENGTH.get(self.next.kind, 0) >= least and not (in_row and self.starts_cell()):
            operator = self.take().kind
            rest.append((operator, self.expression(_STRENGTH[operator] + 1, in_row)))
        self.nest(-1)
        return Node("chain", (first, rest), token.line) if rest else first

    def starts_cell(self) -> bool:
        """MATLAB's blank rule: [1 -2] has two cells, while [1 - 2] and [1-2] have one."""
        return self.next.kind in "+-" and self.next.spaced and not self.tokens[self.position + 1].spaced

    def operand(self, in_row: bool) -> Node:
        token = self.next
        if self.skip("number", "text", "table"):
            node = Node(token.kind, (token.value,), token.line)
        elif self.skip("name"):
            path = token.value
            while self.skip("."):
                path += "." + self.take("name").value
                self.nest(1)
            self.nest(-path.count("."))
            node = Node("name", (path,), token.line)
            if self.next.kind in "({" and not (in_row and self.next.spaced):
                node = Node("index", (path, self.arguments()), token.line)
        elif self.skip("("):
            node = self.expression()
            self.take(")")
        elif self.skip("[", "{"):
            node = self.matrix(token)
        else:
            raise self.unexpected()
        return Node("transpose", (node,), token.line) if self.skip("'", ".'") else node

    def arguments(self) -> list[Node]:
        closer = ")" if self.take().kind == "(" else "}"
        arguments: list[Node] = []
        while not self.skip(closer):
            if arguments:
                self.take(",")
            arguments.append(Node("all", (), self.next.line) if self.skip(":") else self.expression())
        return arguments

    def matrix(self, opener: Token) -> Node:
        closer = "]" if opener.kind == "[" else "}"
        rows: list[list[Node]] = [[]]
        while not self.skip(closer):
            if self.next.kind in ("eof", "="):
                raise ScriptError(f"this table has no closing '{closer}'; is the file cut short?", opener.line)
            if self.skip(";", "newline"):
                rows.append([])
                continue
            rows[-1].append(self.expression(in_row=True))
            if not self.skip(",") and not self.next.spaced and self.next.kind not in (";", "newline", "eof", closer):
                raise self.unexpected()
        return Node("matrix" if closer == "]" else "cells", tuple(row for row in rows if row), opener.line)
