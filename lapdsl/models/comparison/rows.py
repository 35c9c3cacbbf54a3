"""What every table of `compare` says about each of its models."""

from typing import Any

from lapdsl.inference.fit import Fit
from lapdsl.result import Heading
from lapdsl.solvers.design.matrix import Design

MODEL_HEADINGS = (
    Heading("number", "", "count"),
    Heading("df_residual", "Res.Df", "count"),
    Heading("loglik", "logLik"),
)


def model_row(index: int, text: str, design: Design, fit: Fit | None) -> dict[str, Any]:
    """Return a model's own cells in a table of `compare`. `fit` is None if the law has no deviance for such rows."""
    loglik, aic = fit.likelihood if fit else (None, None)
    facts = {"df_residual": design.df_residual, "loglik": loglik, "aic": aic, "deviance": fit and fit.deviance}
    return {"number": index + 1, "model": text, **facts}


def numbered(texts: list[str]) -> tuple[str, ...]:
    """Return the lines "Model 1: ...", and so on, that stand above a table of `compare`."""
    return tuple(f"Model {i}: {text}" for i, text in enumerate(texts, 1))
