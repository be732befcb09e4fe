"""The settings of the ray tracer."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from riskbeam.settings.value_kinds import Section, Whole, Word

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
    rays: Whole | None = Field(default=None, ge=1000, le=1_000_000_000)
    chunk: Whole | None = Field(default=None, ge=1, le=1_000_000)

    @model_validator(mode="before")
    @classmethod
    def _engine_follows_effects(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("diffuse_reflection") is True:
            return {"engine": "sionna", **given}
        return given

    @model_validator(mode="after")
    def _engine_can_do_it(self) -> Self:
        if self.engine == "fast" and self.diffuse_reflection:
            raise ValueError(
                "asks for diffuse_reflection, which the fast engine lacks; "
                'set tracing.engine = "sionna"'
            )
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
