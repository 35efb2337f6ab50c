"""What a study or a caller may fix about the weight model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from robustpol._core.frozen import Frozen

DENSITY_CANDIDATES = ("stratified", "mixture", "pca", "autoencoder")


class WeightSettings(Frozen):
    candidate: Literal["auto", "shares", "stratified", "mixture", "pca", "autoencoder", "logistic", "boosted"] = "auto"
    components: int | None = Field(default=None, ge=1, le=64, strict=True)
    covariance: Literal["diag", "full"] | None = None
    dimensions: int = Field(default=4, ge=1, strict=True)

    @model_validator(mode="after")
    def _shape_needs_a_density(self) -> Self:
        if (self.components or self.covariance) and self.candidate not in ("auto", *DENSITY_CANDIDATES):
            raise ValueError(f"components and covariance do not apply to '{self.candidate}'; remove them")
        return self
