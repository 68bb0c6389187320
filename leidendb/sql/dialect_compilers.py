"""How SQLAlchemy's expressions and types are written in DuckDB's SQL, where that is not the standard way."""

from __future__ import annotations

from typing import Any

from sqlalchemy import JSON, Integer
from sqlalchemy.sql import compiler

from leidendb.sql.quoting import literal


class StatementCompiler(compiler.SQLCompiler):
    def limit_clause(self, select: Any, **options: Any) -> str:
        limit, offset = select._limit_clause, select._offset_clause
        text = "" if limit is None else f"\n LIMIT {self.process(limit, **options)}"
        return text if offset is None else f"{text} OFFSET {self.process(offset, **options)}"

    def visit_floordiv_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        """DuckDB's own // rounds towards zero, and / gives floats."""
        left, right = (f"({self.process(side, **options)})" for side in (binary.left, binary.right))
        if isinstance(binary.left.type, Integer) and isinstance(binary.right.type, Integer):
            return f"(({left} - mod(mod({left}, {right}) + {right}, {right})) // {right})"
        return f"FLOOR({left} / {right})"

    def visit_tablesample(self, tablesample: Any, asfrom: Any = False, **options: Any) -> str:
        """The share and the seed must be written out, and a bare number would count rows."""
        method, written = tablesample._get_method(), options | {"literal_execute": True}
        share = self.process(method.clauses, **written)
        seed = (
            "" if tablesample.seed is None else f" REPEATABLE ({self.process(tablesample.seed, **written)})"
        )
        rows = self.visit_alias(tablesample, asfrom=True, **options)
        return f"{rows} TABLESAMPLE {method.name}({share} PERCENT){seed}"

    def visit_json_getitem_op_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        if isinstance(binary.type, JSON):
            return self._call("json_extract", binary, options)
        kind = self.dialect.type_compiler_instance.process(binary.type)
        return f"CAST({self._call('json_extract_string', binary, options)} AS {kind})"

    def visit_bitwise_xor_op_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        return self._call("xor", binary, options)  # ^ is a power here

    def visit_regexp_match_op_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        return self._call("regexp_matches", binary, options)  # ~ would have to match the whole text

    def visit_not_regexp_match_op_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        return f"NOT {self.visit_regexp_match_op_binary(binary, operator, **options)}"

    def visit_regexp_replace_op_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        return self._call("regexp_replace", binary, options)

    def visit_aggregate_strings_func(self, function: Any, **options: Any) -> str:  # type: ignore[override]
        return f"string_agg{self.function_argspec(function, **options)}"

    def visit_empty_set_expr(self, element_types: Any, **options: Any) -> str:
        return f"SELECT {', '.join('NULL' for _ in element_types or [None])} WHERE false"

    def visit_try_cast(self, cast: Any, **options: Any) -> str:
        return f"TRY_{self.visit_cast(cast, **options)}"

    def _call(self, name: str, binary: Any, options: dict[str, Any]) -> str:
        arguments = [self.process(binary.left, **options), self.process(binary.right, **options)]
        if flags := binary.modifiers.get("flags"):
            arguments.append(literal(flags))
        return f"{name}({', '.join(arguments)})"


class TypeCompiler(compiler.GenericTypeCompiler):
    def visit_TIMESTAMP(self, type_: Any, **options: Any) -> str:
        return "TIMESTAMPTZ" if type_.timezone else "TIMESTAMP"

    visit_DATETIME = visit_TIMESTAMP

    def visit_FLOAT(self, type_: Any, **options: Any) -> str:
        """DuckDB's FLOAT has 24 bits, and Python's 53."""
        return "REAL" if type_.precision and type_.precision <= 24 else "DOUBLE"

    def visit_NUMERIC(self, type_: Any, **options: Any) -> str:
        """Without a precision, DuckDB would keep three decimals."""
        if type_.precision is None:
            return f"NUMERIC(38, {18 if type_.scale is None else type_.scale:d})"
        return f"NUMERIC({type_.precision:d}, {type_.scale or 0:d})"

    visit_DECIMAL = visit_NUMERIC

    def visit_JSON(self, type_: Any, **options: Any) -> str:
        return "JSON"

    def visit_interval(self, type_: Any, **options: Any) -> str:
        return "INTERVAL"
