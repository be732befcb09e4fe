"""The settings of the ray tracer."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from riskbeam.settings.value_kinds import Number, Section, Whole, Word

MOST_STOCK_STEPS = 20_000_000  # rays x depth; the stock solver holds up to 230 bytes for each


class TracingSettings(Section):
    engine: Annotated[Literal["fast", "sionna"], Word] = "fast"
    max_depth: Whole = Field(default=3, ge=0, le=10)
    refraction: bool = False
    diffraction: bool = False
    edge_diffraction: bool = False
    diffraction_lit_region: bool = True
    diffuse_reflection: bool = False
    over_roofs: bool = False
    prune: Number = Field(default=0.0, ge=0, le=0.1)
    rays: Whole | None = Field(default=None, ge=1000, le=1_000_000_000)
    chunk: Whole | None = Field(default=None, ge=1, le=1_000_000)

    @field_validator("prune")
    @classmethod
    def _stock_keeps_all(cls, share: float, so_far: ValidationInfo) -> float:
        return share if so_far.data.get("engine") == "fast" else 0.0

    @property
    def was_stock(self) -> bool:
        """Whether an earlier release chose the sionna engine for these."""
        slow = self.diffraction or self.diffuse_reflection
        return slow and "engine" not in self.model_fields_set

    @model_validator(mode="after")
    def _engine_can_do_it(self) -> Self:
        if not self.diffraction and (self.edge_diffraction or not self.diffraction_lit_region):
            name = "edge_diffraction" if self.edge_diffraction else "diffraction_lit_region"
            raise ValueError(f"sets {name}, which does nothing alone; set tracing.diffraction too")
        most = MOST_STOCK_STEPS // max(self.max_depth, 1)
        if self.engine == "sionna" and (self.rays or 0) > most:
            raise ValueError(
                f"asks for {self.rays:,} rays, but the sionna engine holds them all in memory; "
                f"at this depth, set tracing.rays to {most:,} at most"
            )
        return self
