"""Runs the subset of Structured Text that the export uses, strictly: declared names, types and array bounds.

It shares nothing with the translator. Precedence and types follow IEC 61131-3, not Python.
"""

import re

TOKEN = re.compile(r"\s*((?:LREAL#-?)?\d+\.\d+(?:E-?\d+)?|\d+|[A-Za-z]\w*|'[^']*'|:=|\.\.|<>|<=|>=|\S)")
LEVELS = (("OR",), ("AND",), ("=", "<>"), ("<", "<=", ">", ">="), ("+", "-"), ("*", "/"))
PYTHON = {"OR": "|", "AND": "&", "=": "==", "<>": "!="}  # no short circuit
CONVERSIONS = {"TRUNC": ("int", "LREAL", "DINT"), "DINT_TO_LREAL": ("float", "DINT", "LREAL")}
ZEROS = {"DINT": 0, "LREAL": 0.0, "BOOL": False, "STRING": ""}
KEYWORDS = {"STEP", "LIMIT", "TIME", "DATE", "AT", "BY", "TO", "OF", "ON", "DO", "MIN", "MAX", "ABS", "TYPE", "EXIT"}


def index(value, size):
    assert 0 <= value < size, "outside an array"
    return value


class Block:
    def __init__(self, values, run):
        vars(self).update({name: make() for name, make in values.items()}, run=run)

    def __call__(self, **inputs):
        vars(self).update({name.upper(): list(x) if isinstance(x, list) else x for name, x in inputs.items()})
        self.run(self)
        return self


class Program:
    def __init__(self, text):
        comments = re.findall(r"\(\*(.*?)\*\)", text, re.S)
        assert text.isascii() and not any("(*" in each for each in comments)
        self.tokens = TOKEN.findall(re.sub(r"\(\*.*?\*\)", " ", text, flags=re.S).upper().strip())[::-1]
        reals = (abs(float(each.removeprefix("LREAL#"))) for each in self.tokens if re.search(r"\d\.\d", each))
        assert all(not x or 1.2e-38 < x < 3.4e38 for x in reals), "matiec refuses what a single float cannot hold"
        self.blocks = {}
        while self.tokens:
            self.function_block()

    def new(self, name):
        return Block(*self.blocks[name.upper()][:2])

    def take(self, *wanted):
        for each in wanted:
            assert (found := self.tokens.pop()) == each, (found, each)

    def skip(self, token):
        return self.tokens[-1] == token and self.tokens.pop()

    def function_block(self):
        self.take("FUNCTION_BLOCK")
        name, values, self.types, self.writable = self.tokens.pop(), {}, {}, set()
        while self.tokens[-1] in ("VAR", "VAR_INPUT", "VAR_OUTPUT"):
            fixed = self.tokens.pop() == "VAR_INPUT" or self.skip("CONSTANT")
            while not self.skip("END_VAR"):
                variable = self.tokens.pop()
                assert variable not in KEYWORDS | values.keys() and "__" not in variable and variable[-1] != "_"
                self.types[variable], values[variable] = self.declaration()
                self.writable |= set() if fixed else {variable}
        scope = {"index": index}
        exec("\n".join(["def run(v):", *self.statements("END_FUNCTION_BLOCK")]), scope)
        self.take("END_FUNCTION_BLOCK")
        self.blocks[name] = values, scope["run"], self.types

    def declaration(self):
        self.take(":")
        size = None
        if self.skip("ARRAY"):
            self.take("[", "0", "..")
            size = int(self.tokens.pop()) + 1
            self.take("]", "OF")
        kind = self.tokens.pop()
        values = [ZEROS.get(kind)] * (size or 1)
        if self.skip(":="):
            self.take(*["["] * bool(size))
            values = [self.constant(kind)]
            while self.skip(","):
                values.append(self.constant(kind))
            self.take(*["]"] * bool(size))
        self.take(";")
        assert len(values) == (size or 1)
        if size:
            return (kind, size), values.copy
        return kind, lambda: self.new(kind) if kind in self.blocks else values[0]

    def constant(self, kind):
        sign, token = "-" if self.skip("-") else "", self.tokens.pop()
        assert ("." in token) == (kind == "LREAL")
        return {"LREAL": float, "DINT": int, "STRING": str}[kind](sign + token)

    def statements(self, *ends):
        lines = []
        while self.tokens[-1] not in ends:
            lines += self.statement()
            self.take(";")
        assert lines
        return [f" {line}" for line in lines]

    def statement(self):
        if self.skip("EXIT"):
            return ["break"]
        if self.skip("IF"):
            lines = [f"if {self.typed('BOOL', 'THEN')}:", *self.statements("ELSE", "END_IF")]
            lines += ["else:", *self.statements("END_IF")] if self.skip("ELSE") else []
            self.take("END_IF")
            return lines
        if self.skip("FOR"):
            name = self.tokens[-1]
            assert name in self.writable
            counter, first, last = (self.typed("DINT", then) for then in (":=", "TO", "DO"))
            # The body may change neither the counter nor the end, which some compilers read again at each turn.
            fixed = self.writable & {name, *re.findall(r"v\.(\w+)", last)}
            self.writable -= fixed
            lines = [f"for {counter} in range({first}, {last} + 1):", *self.statements("END_FOR")]
            self.writable |= fixed
            self.take("END_FOR")
            return lines
        assert self.tokens[-1] in self.writable, self.tokens[-1]
        target, kind = self.atom()
        if kind not in self.blocks:
            self.take(":=")
            return [f"{target} = {self.typed(kind)}"]
        arguments = []
        while self.skip("," if arguments else "("):
            name = self.tokens.pop()
            self.take(":=")
            arguments.append(f"{name}={self.typed(self.blocks[kind][2][name])}")
        self.take(")")
        return [f"{target}({', '.join(arguments)})"]

    def typed(self, wanted, *then):
        text, kind = self.expression()
        assert kind == wanted, (text, kind, wanted)
        self.take(*then)
        return text

    def expression(self, level=0):
        if level == len(LEVELS):
            return self.atom()
        text, kind = self.expression(level + 1)
        while self.tokens[-1] in LEVELS[level]:
            symbol = self.tokens.pop()
            right, other = self.expression(level + 1)
            assert kind == other and (kind == "BOOL") == (level < 2) and (symbol, kind) != ("/", "DINT")
            text, kind = f"({text} {PYTHON.get(symbol, symbol)} {right})", "BOOL" if level < 4 else kind
        return text, kind

    def atom(self):
        token = self.tokens.pop()
        if token in ("-", "NOT"):
            text, kind = self.atom()
            assert (kind == "BOOL") == (token == "NOT")
            return f"({token.lower()} {text})", kind
        if token == "(":
            found = self.expression()
            self.take(")")
            return found
        if token in ("TRUE", "FALSE"):
            return token.title(), "BOOL"
        if token[0].isdigit() or token.startswith("LREAL#"):
            return f"({token.removeprefix('LREAL#')})", "LREAL" if "." in token else "DINT"
        if token in CONVERSIONS:
            function, before, after = CONVERSIONS[token]
            self.take("(")
            return f"{function}({self.typed(before, ')')})", after
        if token in ("ABS", "MIN", "MAX"):
            self.take("(")
            text, kind = self.expression()
            self.take(")" if token == "ABS" else ",")
            return f"{token.lower()}({text}, {'' if token == 'ABS' else self.typed(kind, ')')})", kind
        kind = self.types[token]
        if self.skip("["):
            return f"v.{token}[index({self.typed('DINT', ']')}, {kind[1]})]", kind[0]
        if self.skip("."):
            member = self.tokens.pop()
            return f"v.{token}.{member}", self.blocks[kind][2][member]
        return f"v.{token}", kind
