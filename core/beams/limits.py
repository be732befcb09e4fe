"""What a codebook must allow, checked before tracing and again on any dataset."""

from riskbeam.errors import InputError

MOST_MODEL_VALUES = 1 << 26  # samples times beams, for one place


def require_list_fits(most: int, beams: int) -> None:
    if most > beams:
        raise InputError(
            f"beams.shortlist is {most}, but there are only {beams} beams; make it {beams} or less"
        )


def require_model_fits(
    samples: int, beams: int, cure: str = "lower model.draws, beam_map.neighbours or beams.count"
) -> None:
    if samples * beams > MOST_MODEL_VALUES:
        raise InputError(
            f"a model of {samples:,} samples for {beams:,} beams passes the limit of "
            f"{MOST_MODEL_VALUES:,} losses; {cure}"
        )
