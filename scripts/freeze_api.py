"""Writes a release's public API as Rust that compiles only while all of it stands. At a release, run:

    export RUSTDOCFLAGS="-Z unstable-options --output-format json"
    cargo +nightly doc --no-deps --lib && cp target/doc/trustopt.json target/default.json
    cargo +nightly doc --no-deps --lib --all-features
    python3 scripts/freeze_api.py target/default.json target/doc/trustopt.json >tests/released_api.rs

It reads format 57 of rustdoc's JSON. The checks need only the file that it writes.
"""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

Node = Any

HEADER = """//! The public API of release {version}, written by `scripts/freeze_api.py`.
//! Do not edit it: if it fails to compile, so would a user's program.
#![cfg_attr(rustfmt, rustfmt::skip)]
#![allow(warnings, clippy::all)]
"""

# Where the public path of another crate's item starts, by its defining path. The longest match counts.
HOMES = {
    "anyhow": "trustopt::argmin::core",
    "argmin::core": "trustopt::argmin::core",
    "argmin::core::observers": "trustopt::argmin::core::observers",
    "argmin::solver": "trustopt::argmin::core",
    "argmin_math": "trustopt::argmin_math",
    "nalgebra": "trustopt::nalgebra",
    "nalgebra::base::allocator": "trustopt::nalgebra::allocator",
    "ndarray": "trustopt::ndarray",
    "num_dual": "trustopt::num_dual",
    "serde_core": "serde",
    "sprs": "trustopt::sprs",
}
ALL_FEATURES = '#[cfg(all(feature = "autodiff", feature = "cli", feature = "ndarray", feature = "serde"))] '
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "UnsafeUnpin"}


def listed(items: Iterable[str], left: str = "", right: str = "", separator: str = ", ") -> str:
    text = separator.join(items)
    return left + text + right if text else ""


def tagged(node: Node) -> tuple[str, Node]:
    return (node, None) if isinstance(node, str) else next(iter(node.items()))


class Api:
    def __init__(self, file: str) -> None:
        self.crate = json.loads(Path(file).read_text())
        self.exports = list(self.walk(self.crate["root"], "trustopt"))
        self.names = {number: path for path, number in reversed(self.exports)}
        self.own = "Self"

    def item(self, number: int) -> Node:
        return self.crate["index"].get(str(number))

    def walk(self, module: int, prefix: str) -> Iterator[tuple[str, int]]:
        for number in self.item(module)["inner"]["module"]["items"]:
            kind, inner = tagged(self.item(number)["inner"])
            if kind == "use" and inner["is_glob"]:
                yield from self.walk(inner["id"], prefix)
                continue
            name, target = (inner["name"], inner["id"]) if kind == "use" else (self.item(number)["name"], number)
            yield f"{prefix}::{name}", target
            if kind == "module":
                yield from self.walk(number, f"{prefix}::{name}")

    def path(self, node: Node) -> str:
        name = self.names.get(node["id"])
        if name is None:
            parts = self.crate["paths"][str(node["id"])]["path"]
            homes = (HOMES.get("::".join(parts[:length])) for length in range(len(parts), 0, -1))
            name = f"{next(filter(None, homes), f'std::{parts[1]}')}::{parts[-1]}"
        return name + self.arguments(node["args"])

    def arguments(self, node: Node) -> str:
        kind, inner = tagged(node or "none")
        if kind == "parenthesized":
            return f"({listed(map(self.type, inner['inputs']))})" + self.output(inner)
        if kind == "none":
            return ""
        texts = [self.type(each["type"]) if "type" in each else self.type(each) for each in inner["args"]]
        for constraint in inner["constraints"]:
            how, what = tagged(constraint["binding"])
            binding = f" = {self.type(what['type'])}" if how == "equality" else f": {self.bounds(what)}"
            texts.append(constraint["name"] + self.arguments(constraint["args"]) + binding)
        return listed(texts, "<", ">")

    def output(self, signature: Node) -> str:
        return f" -> {self.type(signature['output'])}" if signature["output"] else ""

    def type(self, node: Node) -> str:
        kind, inner = tagged(node)
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "generic" | "primitive" | "lifetime":
                return self.own if inner == "Self" else str(inner)
            case "const":
                return str(inner["expr"])
            case "borrowed_ref":
                target = self.type(inner["type"])
                target = f"({target})" if " + " in target else target
                return f"&{inner['lifetime'] or ''} {'mut ' * inner['is_mutable']}{target}".replace("& ", "&")
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "tuple":
                return f"({listed(map(self.type, inner), right=',')})"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                traits = [self.path(each["trait"]) for each in inner["traits"]]
                return "dyn " + " + ".join(filter(None, [*traits, inner["lifetime"]]))
            case "qualified_path" if inner["trait"] and inner["trait"]["path"]:
                base = f"<{self.type(inner['self_type'])} as {self.path(inner['trait'])}>"
                return f"{base}::{inner['name']}{self.arguments(inner['args'])}"
            case "qualified_path":
                return f"{self.type(inner['self_type'])}::{inner['name']}"
        raise ValueError(f"unknown kind of type: {kind}")

    def bounds(self, nodes: Node) -> str:
        def bound(kind: str, inner: Node) -> str:
            if kind == "outlives":
                return str(inner)
            return ("?" if inner["modifier"] == "maybe" else "") + self.path(inner["trait"])

        return " + ".join(bound(*tagged(node)) for node in nodes)

    def generics(self, *nodes: Node) -> tuple[str, str]:
        """The parameters and the `where` clause."""
        parameters = []
        for parameter in (each for node in nodes for each in node["params"]):
            name, (kind, inner) = parameter["name"], tagged(parameter["kind"])
            if kind == "const":
                parameters.append(f"const {name}: {self.type(inner['type'])}")
            elif not inner.get("is_synthetic"):
                parameters.append(name + listed([self.bounds(inner.get("bounds", []))], ": "))
        predicates = [each["bound_predicate"] for node in nodes for each in node["where_predicates"]]
        clause = listed((f"{self.type(each['type'])}: {self.bounds(each['bounds'])}" for each in predicates), " where ")
        return listed(sorted(parameters, key=lambda text: text[0] != "'"), "<", ">"), clause

    def signature(self, function: Node, *outer: Node, receiver: str = "self") -> str:
        parameters, clause = self.generics(*outer, function["generics"])
        inputs = enumerate(function["sig"]["inputs"])
        names = (f"{receiver if name == 'self' else f'a{k}'}: {self.type(kind)}" for k, (name, kind) in inputs)
        return f"{parameters}({listed(names)}){self.output(function['sig'])}{clause}"

    def call(self, callee: str, function: Node, *outer: Node) -> str:
        """A function of the same signature that calls it."""
        signature = self.signature(function, *outer, receiver="a0")
        call = f"{callee}({listed(f'a{k}' for k in range(len(function['sig']['inputs'])))})"
        if "-> impl" in signature or "<impl" in signature:
            # Outside a trait, these would have to name the lifetimes that they capture.
            result = self.output(function["sig"])
            return f"fn f{signature.replace(result, '')} {{ fn g(_: {result[4:]}) {{}} g({call}) }}"
        return f"fn f{signature} {{ {call} }}"

    def implementation(self, node: Node) -> Iterator[str]:
        self.own = "Self"
        self.own = self.type(node["for"])
        if node["trait"] is None:
            for method in map(self.item, node["items"]):
                yield self.call(f"<{self.own}>::{method['name']}", method["inner"]["function"], node["generics"])
        elif not (node["is_negative"] or node["blanket_impl"] or node["trait"]["path"] in UNSTABLE_TRAITS):
            (parameters, clause), trait = self.generics(node["generics"]), self.path(node["trait"])
            # A subtrait can be implemented only where its supertrait is.
            names = listed((each["name"] for each in node["generics"]["params"]), "<", ">")
            trait = re.sub("&(?!')", "&'static ", trait)
            needs = f"trait Needs{parameters}: Sized + {trait}{clause} {{}}"
            yield f"{needs} impl{parameters} Needs{names} for {self.own}{clause} {{}}"

    def pattern(self, path: str, item: Node, kind: Node) -> tuple[str, list[Node]]:
        """Matches a struct or variant, without `..` where a user could. Returns its public fields too."""
        shape, inner = tagged(kind)
        numbers = inner if shape == "tuple" else inner["fields"] if inner else []
        fields = [self.item(number) for number in numbers if number is not None]
        hidden = None in numbers or (shape != "tuple" and inner and inner["has_stripped_fields"])
        rest = [".."] * bool(hidden or "non_exhaustive" in item["attrs"])
        bindings = [f"{field['name']}: b{k}" for k, field in enumerate(fields)]
        return f"{path} {{ {listed(bindings + rest)} }}", fields

    def data(self, path: str, item: Node, inner: Node) -> Iterator[str]:
        cases = [(path, item, inner["kind"])] if "kind" in inner else []
        for variant in map(self.item, inner.get("variants", [])):
            cases.append((f"{path}::{variant['name']}", variant, variant["inner"]["variant"]["kind"]))
        arms = []
        for pattern, fields in (self.pattern(*case) for case in cases):
            types = (self.type(field["inner"]["struct_field"]) for field in fields)
            arms.append(f"{pattern} => {{ {''.join(f'let _: &{kind} = b{k}; ' for k, kind in enumerate(types))}}}")
        parameters, clause = self.generics(inner["generics"])
        own = path + listed((each["name"] for each in inner["generics"]["params"]), "<", ">")
        rest = " _ => {}" * ("non_exhaustive" in item["attrs"])
        yield f"fn f{parameters}(a: &{own}){clause} {{ match a {{ {' '.join(arms)}{rest} }} }}"

    def trait(self, path: str, inner: Node) -> Iterator[str]:
        """Calls each method, and implements those that are required."""
        own = path + listed((each["name"] for each in inner["generics"]["params"]), "<", ">")
        required = []
        for member in map(self.item, inner["items"]):
            name, (kind, detail) = member["name"], tagged(member["inner"])
            if kind == "assoc_type":
                required.append(f"type {name} = ();")
                continue
            self.own = "Own"
            implementor = {"params": [{"name": f"Own: {own}", "kind": {"type": {}}}], "where_predicates": []}
            yield self.call(f"<Own as {own}>::{name}", detail, inner["generics"], implementor)
            self.own = "Self"
            if not detail["has_body"]:
                body = "std::iter::empty()" if "Iterator" in self.output(detail["sig"]) else "loop {}"
                required.append(f"fn {name}{self.signature(detail)} {{ {body} }}")
        # A trait with only hidden methods is sealed.
        if required:
            parameters = self.generics(inner["generics"])[0]
            yield f"#[derive(Clone)] struct Own; impl{parameters} {own} for Own {{ {' '.join(required)} }}"
        if inner["is_dyn_compatible"] and required:
            yield f"fn f(_: &dyn {own}) {{}}"

    def checks(self) -> Iterator[str]:
        for path, number in self.exports:
            yield f"use {path} as Item;"
            item, self.own = self.item(number), "Self"
            kind, inner = tagged(item["inner"] if item else "foreign")
            if kind == "function":
                yield self.call(path, inner)
            elif kind in ("struct", "enum"):
                yield from self.data(path, item, inner)
            elif kind == "trait":
                yield from self.trait(path, inner)
            elif kind == "type_alias":
                parameters = self.generics(inner["generics"])[0]
                yield f"fn f{parameters}(a: {path}{parameters}) -> {self.type(inner['type'])} {{ a }}"
            for each in (inner or {}).get("impls", []) + (inner or {}).get("implementations", []):
                yield from self.implementation(self.item(each)["inner"]["impl"])


def main() -> None:
    default, whole = map(Api, sys.argv[1:3])
    always = set(default.checks())
    print(HEADER.format(version=whole.crate["crate_version"]))
    for check in dict.fromkeys(whole.checks()):
        print(f"{'' if check in always else ALL_FEATURES}const _: () = {{ {check} }};")


if __name__ == "__main__":
    main()
