"""The settings of the ray tracer."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from riskbeam.settings.value_kinds import (
    Section,
    Whole,
    Word,
)


class Tracing(Section):
    engine: Annotated[Literal["fast", "sionna"], Word] = "fast"
    max_depth: Whole = Field(default=3, ge=0, le=10)
    refraction: bool = False
    diffraction: bool = False
    diffuse_reflection: bool = False
    rays: Whole | None = Field(default=None, ge=1000, le=1_000_000_000)
    chunk: Whole | None = Field(default=None, ge=1, le=1_000_000)

    @model_validator(mode="before")
    @classmethod
    def _engine_follows_effects(cls, given: Any) -> Any:
        effects = ("diffraction", "diffuse_reflection")
        if isinstance(given, dict) and any(given.get(name) is True for name in effects):
            return {"engine": "sionna", **given}
        return given

    @model_validator(mode="after")
    def _no_effect_is_dropped(self) -> Self:
        if self.engine == "fast" and (self.diffraction or self.diffuse_reflection):
            effect = "diffraction" if self.diffraction else "diffuse_reflection"
            raise ValueError(
                f'asks for {effect}, which the fast engine lacks; set tracing.engine = "sionna"'
            )
        return self
