"""The warnings that an evidence can carry."""

from collections.abc import Mapping, Sequence

from gwodds.caveats import UNCODED, Caveat, with_codes

HANDED_OVER = Caveat(
    "sampler-handed-over",
    "importance sampling could not reach its target error, so dynesty took over",
)
WOULD_STALL = Caveat(
    "sampler-would-stall",
    "dynesty would stall on this transient, so importance sampling gave ln B",
)
MISSED_PEAK = Caveat(
    "sampler-missed-peak",
    "dynesty missed part of the posterior, so importance sampling gave ln B",
)
ENTANGLED = Caveat(
    "entangled-overlap",
    "the signal and the glitch can stand in for each other, so ln B may be too low",
)
ROUGH = Caveat(
    "rough-signal-evidence",
    "glitches explain the data far better than a signal, whose ln B is rough and may be low",
)
FROM_BILBY = Caveat(
    "imported-evidence",
    "imported from bilby: its data and PSD are not those of this run's segments",
)


def out_of_calls(remaining: float) -> Caveat:
    return Caveat(
        "sampler-out-of-calls",
        f"dynesty ran out of likelihood calls; ln B may be too low by {remaining:.3g} or more",
    )


def too_loud(snr: float, limit: float) -> Caveat:
    return Caveat(
        "snr-beyond-accuracy",
        f"the SNR is {snr:.0f}, and the tuned likelihood is accurate only to {limit:.0f}: ln B is "
        "less accurate than its error says",
    )


RELEASED_PHRASES = {
    "so dynesty took over": "sampler-handed-over",
    "dynesty would stall": "sampler-would-stall",
    "whose ln B is rough": "rough-signal-evidence",
    "imported from bilby:": "imported-evidence",
    "dynesty ran out of likelihood calls": "sampler-out-of-calls",
    "the tuned likelihood is accurate only to": "snr-beyond-accuracy",
}
"""gwodds 0.1 stored texts alone. These phrases of its wording tell their codes."""


def restored(
    texts: Sequence[str], stored: Sequence[str] | None, phrases: Mapping[str, str]
) -> tuple[Caveat, ...]:
    """Warnings with their `stored` codes, or else the code of the first of `phrases` in each."""
    if stored is None:
        stored = [next((phrases[p] for p in phrases if p in text), UNCODED) for text in texts]
    return with_codes(texts, stored)
