"""An engine's declaration of what it can price."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, final

from ..contracts import Contract
from ..contracts.features import STATISTICS, check_reserved, in_words, slips
from ..models import Model


@final
class Coverage:
    """One line of an engine's declaration: under `capability`, any mix of these `features`.

    A contract with a feature that the line leaves out is refused, and so is a model with a part
    that the capability lacks. So an engine never ignores a term, even one added after it was
    written. `contracts` are the classes that it can read.
    `parts` are those that it handles beyond the capability's own, such as "jumps" or
    "dividends".
    """

    def __init__(
        self,
        capability: type[Any],
        features: str,
        *,
        contracts: Sequence[type[Contract]] = (),
        parts: str = "",
    ) -> None:
        self.capability, self.contracts = capability, tuple(contracts) or (Contract,)
        self.features, self.parts = frozenset(features.split()), frozenset(parts.split())
        check_reserved(sorted(self.features))

    def __repr__(self) -> str:
        return f"Coverage({self.capability.__name__}, {' '.join(sorted(self.features))!r})"

    def parts_ignored(self, model: Model) -> frozenset[str] | None:
        """The model's parts that this line would miss; None if it is not of the capability."""
        base = model.between_dividends
        if not isinstance(base, self.capability):
            return None
        ignored = frozenset() if base is model else frozenset({"dividends"})
        if issubclass(self.capability, Model):
            ignored |= self.capability.parts_ignored(base)
        return ignored - self.parts

    def takes_model(self, model: Model) -> bool:
        """Whether the model is of the capability, with no part beyond it."""
        return self.parts_ignored(model) == frozenset()

    def takes_contract(self, contract: Contract) -> bool:
        """Whether the line has every feature of the contract, and can read it."""
        if STATISTICS in self.features:
            return contract.describes_itself
        return isinstance(contract, self.contracts) and contract.features <= self.features


def line_for(lines: Sequence[Coverage], contract: Contract, model: Model) -> Coverage | None:
    """The first line that covers the pair."""
    base = model.between_dividends  # most lines fail on this, the cheapest test
    for line in lines:
        if isinstance(base, line.capability) and line.takes_contract(contract):
            if line.takes_model(model):
                return line
    return None


def why_not_covered(lines: Sequence[Coverage], contract: Contract, model: Model) -> str:
    ignored = [parts for line in lines if (parts := line.parts_ignored(model)) is not None]
    if not ignored:
        return f"cannot price under the {model.name} model"
    if all(ignored):
        fewest = min(ignored, key=len)
        return f"would ignore the {model.name} model's {' and '.join(sorted(fewest))}"
    lines, features = [line for line in lines if line.takes_model(model)], contract.features
    lines = [line for line in lines if STATISTICS not in line.features] or lines
    missing = min((features - line.features for line in lines), key=len)
    if not missing:
        return f"cannot read a {type(contract).__name__}"
    if all(any(name in line.features for line in lines) for name in missing):
        missing = features
    typed = slips({word for line in lines for word in line.features}, missing)
    return "does not handle " + in_words(missing) + "".join(f" (is {w!r} a slip?)" for w in typed)
