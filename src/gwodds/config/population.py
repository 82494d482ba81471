"""Settings of hyper-inference and the odds."""

from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from gwodds.config.section import ByFamily, ConfigPath, Section
from gwodds.model.families import glitch_family, registered

HyperPriorText = float | str
"""A prior in bilby's syntax, or a number that fixes the hyperparameter."""


class ModelConfig(Section):
    """The population of one parameter. A model's bare name stands for `{model: name}`."""

    model: Literal[
        "as_sampled", "power_law", "truncated_normal", "log_normal", "mixture", "function"
    ]
    """The shape. `as_sampled` keeps the sampling prior."""
    priors: dict[str, HyperPriorText] = Field(default={})
    """Changes to the model's hyper-priors, in bilby's syntax. A number fixes a hyperparameter."""
    minimum: float | None = None
    """Lower edge of the population. By default, that of the sampling prior."""
    maximum: float | None = None
    """Upper edge of the population. By default, that of the sampling prior."""
    components: tuple["ModelConfig", ...] = ()
    """The models that a `mixture` adds up."""
    file: ConfigPath | None = None
    """The Python file of a `function` model. It defines `ln_density(x, **hyperparameters)`."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"model": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _keys_suit_model(self) -> Self:
        if self.model == "mixture" and len(self.components) < 2:
            raise ValueError("a mixture needs two or more components")
        if self.model != "mixture" and self.components:
            raise ValueError("only a mixture has components")
        if (self.model == "function") != (self.file is not None):
            raise ValueError("model: function and file go together")
        if self.model == "mixture" and (self.minimum, self.maximum) != (None, None):
            raise ValueError("give minimum and maximum to the components of the mixture")
        return self


class PopulationConfig(ByFamily):
    """Population models and hyper-priors.

    Unless they are set here, the fractions have flat priors in a simulation and follow from
    published rates on real data. Any other glitch family's name is a key too, for changes to its
    default population.
    """

    __pydantic_extra__: dict[str, dict[str, ModelConfig]]

    signal_fraction: HyperPriorText | None = None
    """Prior of ξ, the probability that a window holds a signal."""
    merger_rate: HyperPriorText | None = None
    """Prior of the black holes' merger rate per Gpc³ and year, from which ξ then follows."""
    nsbh_rate: HyperPriorText | None = None
    """The same for a neutron star with a black hole. By default, GWTC-4.0's."""
    bns_rate: HyperPriorText | None = None
    """The same for two neutron stars."""
    glitch_fraction: HyperPriorText | dict[str, HyperPriorText] | None = None
    """Prior of the probability that a window holds a glitch: one for all, or one per detector."""
    glitch_rate: HyperPriorText | dict[str, HyperPriorText] | None = None
    """Prior of detectable glitches per minute, from which the glitch fraction then follows."""
    shares: dict[str, HyperPriorText] = Field(default={})
    """Realistic model: prior of a family's share of the glitches that earlier families leave."""
    mergers: dict[str, HyperPriorText] = Field(default={})
    """Realistic model: changes to the published population's hyperparameters, such as `alpha`."""
    merger_file: ConfigPath | None = None
    """Realistic model: a Python file whose `ln_merger_density(samples)` replaces it."""
    signal: dict[str, ModelConfig] = Field(default={})
    """The signals' population, by parameter, in place of the model's default."""
    glitch: dict[str, ModelConfig] = Field(default={})
    """Changes to the binary-shaped glitches' power laws in distance and chirp mass."""
    sine_gaussian: dict[str, ModelConfig] = Field(default={})
    """Changes to the sine-Gaussians' power laws in frequency, quality factor and amplitude."""

    @field_validator("merger_rate", "glitch_rate")
    @classmethod
    def _rate_or_fraction(cls, rate: object, info: ValidationInfo) -> object:
        fraction = "signal_fraction" if info.field_name == "merger_rate" else "glitch_fraction"
        if rate is not None and info.data.get(fraction) is not None:
            raise ValueError(f"set either {info.field_name} or {fraction}, not both")
        return rate

    def models(self, family: str) -> dict[str, ModelConfig]:
        """The models of `signal` or a glitch family, for the parameters that are reweighted."""
        given = {} if family == "signal" else glitch_family(family).population
        defaults = {name: ModelConfig.model_validate(each) for name, each in given.items()}
        chosen = defaults | dict(self).get(family, {})
        return {name: chosen[name] for name in sorted(chosen) if chosen[name].model != "as_sampled"}

    def given(self, family: str) -> dict[str, ModelConfig]:
        """The models that the config itself names, in order of their parameters."""
        return dict(sorted(dict(self).get(family, {}).items()))

    @property
    def sample_columns(self) -> tuple[str, ...]:
        """The posterior samples that recycling reads."""
        modelled = {name for family in ("signal", *registered()) for name in self.models(family)}
        return tuple(sorted(modelled | {"effective_distance"}))


class OddsConfig(Section):
    """The statistics that are reported beside the odds."""

    bcr_alpha: float = Field(1.0, gt=0)
    """α of the BCR (Eq. 17): the prior odds of a signal."""
    bcr_beta: float = Field(0.5, gt=0, lt=1)
    """β of the BCR: the prior probability of a glitch in each detector."""
