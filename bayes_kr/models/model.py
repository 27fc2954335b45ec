"""Declaring a compartment model in plain Python."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import sympy

from bayes_kr.arguments import check_count
from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.errors import InputError
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.spec import builder, format_1
from bayes_kr.models.spec.declaration import Declaration, Flow, Observation, RandomWalk, Travel
from bayes_kr.models.spec.expressions import TIME, ByPatch, Expr, Mix, Ramp, symbol
from bayes_kr.models.spec.printing import describe
from bayes_kr.models.spec.validation import consistency, positivity
from bayes_kr.models.spec.validation.names import validate_new_name, validated_expression

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


def _all_or_nothing[**P, R](statement: Callable[P, R]) -> Callable[P, R]:
    """Undo a statement that is refused, so that the user can correct it and run it again."""

    @functools.wraps(statement)
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> R:
        declaration = declaration_of(cast("Model", arguments[0]))
        before = {name: copy.copy(part) for name, part in vars(declaration).items()}
        try:
            return statement(*arguments, **keywords)
        except InputError:
            vars(declaration).update(before)
            raise

    return guarded


class Model:
    """A compartment model, declared one statement at a time.

    Compartments and parameters come back as SymPy symbols, so rates are ordinary arithmetic::

        model = kr.Model("sir")
        S, I, R = model.compartments("S", "I", "R")
        beta = model.parameter("beta", "LogNormal(log(0.4), 0.5)")
        infection = model.flow(S, I, beta * S * I / 10_000, infection=True)
        model.flow(I, R, I / 5)
        model.initial(S=9_990, I=10)
        model.observe("cases", incidence=infection)

    With ``patches``, every compartment and flow exists once in each patch. The initial state holds
    at the end of the day ``start``: by default the day before the data begin, or earlier by the
    length of a reporting delay. Time is in days.
    """

    def __init__(self, name: str, *, patches: Sequence[str] = (), start: Any = None) -> None:
        names = () if isinstance(patches, str | int) else tuple(map(str, patches))
        if len(set(names)) != np.size(patches):
            raise InputError(f"patches must be a list of distinct names, not {patches!r}.")
        first = None if start is None else f"{builder.as_date(start, 'start'):%Y-%m-%d}"
        self._declaration = Declaration(str(name), names, first)

    @property
    def name(self) -> str:
        return self._declaration.name

    @property
    def time(self) -> Expr:
        """Days since ``start``, or since the day before the data begin, for use in rates."""
        return TIME

    @_all_or_nothing
    def compartments(self, *names: str) -> tuple[Expr, ...]:
        """Add compartments. Each is empty at first unless ``initial`` says otherwise."""
        for name in names:
            validate_new_name(self._declaration, name)
            self._declaration.compartments += (name,)
        return tuple(symbol(name) for name in names)

    def parameter(self, name: str, prior: Any = None, *, per_patch: bool = False) -> Expr:
        """Add a parameter: estimated if given a prior, and fixed if given a number.

        A prior is text such as ``"Gamma(mu=0.2, sigma=0.05)"``, or a PreliZ distribution. With
        ``per_patch`` each patch has its own value. A list fixes one value for each patch, and a
        list of lists is a matrix for ``mix`` or ``travel``.

        An expression of other parameters is worked out once, before the epidemic starts. Unlike
        with ``derive``, a scenario that changes those others leaves it as it was.
        """
        if not (isinstance(prior, Expr) and prior.free_symbols):
            return builder.add_parameter(self._declaration, name, prior, per_patch)
        validate_new_name(self._declaration, name)
        self._declaration.derived[name] = self._constant(name, prior)
        self._declaration.computed += (name,)
        return symbol(name)

    def derive(self, name: str, expression: Any) -> Expr:
        """Name an expression, so that results report it."""
        validate_new_name(self._declaration, name)
        self._declaration.derived[name] = self._expression(expression, name)
        return symbol(name)

    @_all_or_nothing
    def change_points(
        self, name: str, *, levels: Sequence[Any], days: Sequence[Any], width: float = 2.0
    ) -> Expr:
        """A quantity that moves from one level to the next on each of ``days``.

        Each level and day is a prior or a number (and becomes the parameter ``NAME_1``, or
        ``NAME_day_1``), or an expression of parameters. A change is a smooth ramp of ``width``
        days centred on its day, because a hard switch gives its date no gradient.
        """
        validate_new_name(self._declaration, name)
        if len(levels) != len(days) + 1:
            raise InputError(
                f"{name} has {len(days)} change days, so it needs {len(days) + 1} levels."
            )
        if not width > 0:
            raise InputError(f"The width of a change in {name} must be positive, not {width}.")
        value, *later = (self._constant(f"{name}_{k}", v) for k, v in enumerate(levels, 1))
        for k, (level, day) in enumerate(zip(later, days, strict=True), 1):
            progress = Ramp((TIME - self._constant(f"{name}_day_{k}", day)) / width + 0.5)
            value = value * (1 - progress) + level * progress
        return self.derive(name, value)

    @_all_or_nothing
    def random_walk(
        self,
        name: str,
        *,
        initial: Any,
        step_sd: Any,
        every: int | None = None,
        per_patch: bool = False,
    ) -> Expr:
        """A positive quantity whose logarithm takes a normal step every ``every`` days.

        By default that is 7 days, or 14 for weekly data, and each step is spread evenly over its
        days. It adds ``NAME_initial``, ``NAME_step_sd`` and ``NAME_steps``.
        With ``per_patch`` each patch has its own walk, with one shared step size.
        """
        validate_new_name(self._declaration, name)
        if every is not None and (not isinstance(every, int | np.integer) or every < 1):
            raise InputError(f"every must be a whole number of days in {name}, not {every!r}.")
        if isinstance(step_sd, Expr) and step_sd.free_symbols:
            raise InputError(f"The step_sd of {name} must be a prior or a number, not {step_sd}.")
        first = self._constant(f"{name}_initial", initial, per_patch)
        scale = self.parameter(f"{name}_step_sd", step_sd)
        per_patch = per_patch or self._declaration.is_per_patch(first)
        per_patch = per_patch and self._declaration.patch_count > 1
        walk = RandomWalk(first, scale.name, int(every) if every else None, per_patch)
        positivity.validate_walk(self._declaration, name, walk)
        self._declaration.walks[name] = walk
        return symbol(name)

    def series(self, name: str, values: pd.Series | pd.DataFrame) -> Expr:
        """A known quantity indexed by date, with a column for each patch if they differ.

        Each value holds until the next date.
        """
        validate_new_name(self._declaration, name)
        self._declaration.covariates[name] = builder.covariate(self._declaration, name, values)
        return symbol(name)

    def by_patch(self, *values: Any) -> Expr:
        """An expression that is each of ``values`` in turn, in the order of the patches."""
        if len(values) != (count := self._declaration.patch_count):
            raise InputError(
                f"by_patch needs {count} values, one for each patch, but got {len(values)}."
            )
        return ByPatch(*(self._expression(value, "A value of by_patch") for value in values))

    @_all_or_nothing
    def mix(self, matrix: Any, quantity: Any) -> Expr:
        """Coupling by contact: in patch i, the sum of ``matrix[i][j]`` times j's quantity."""
        name = builder.matrix_name(self._declaration, matrix)
        return Mix(symbol(name), self._expression(quantity, "The mixed quantity"))

    @_all_or_nothing
    def travel(self, compartments: Sequence[Any], matrix: Any) -> None:
        """Coupling by movement: ``matrix[i][j]`` people a day move from patch i to patch j.

        They are drawn from ``compartments`` in proportion to their sizes.
        """
        names = tuple(builder.compartment_name(self._declaration, one) for one in compartments)
        travel = Travel(names, builder.matrix_name(self._declaration, matrix))
        positivity.validate_sign(self._declaration, symbol(travel.matrix), "Travel")
        self._declaration.travel += (travel,)

    def flow(
        self, source: Any, target: Any, rate: Any, *, infection: bool = False, lag: int = 0
    ) -> Flow:
        """Move ``rate`` people a day, in all and not per head. ``None`` is a birth or a death.

        R0 and Rt are derived from the flows marked as an ``infection``. With ``lag``, the flow is
        what ``rate`` was that many whole days earlier, and zero until then: a stay of fixed length.
        """
        if not isinstance(lag, int | np.integer) or not 0 <= lag <= 10_000:
            raise InputError(f"lag must be a whole number of days, at least 0, not {lag!r}.")
        source, target = (
            None if end is None else builder.compartment_name(self._declaration, end)
            for end in (source, target)
        )
        flow = Flow(source, target, sympy.S.Zero, infection, int(lag))
        if source == target or (infection and target is None):
            raise InputError(
                f"The flow {flow} moves no one into another compartment. Name its target."
            )
        flow = replace(flow, rate=self._expression(rate, f"The rate of {flow}"))
        positivity.validate_flow(self._declaration, flow)
        consistency.validate_rates_are_totals(self._declaration, flow)
        self._declaration.flows += (flow,)
        return flow

    @_all_or_nothing
    def initial(self, **sizes: Any) -> None:
        """Set initial sizes: numbers, expressions of parameters, or priors (``NAME_initial``)."""
        for name, given in sizes.items():
            builder.compartment_name(self._declaration, name)
            if isinstance(given, int | float | np.number):
                given = self._expression(given, f"The initial size of {name}")
            size = self._constant(f"{name}_initial", given, per_patch=True)
            positivity.validate_initial_sign(self._declaration, name, size)
            self._declaration.initial[name] = size

    @_all_or_nothing
    def observe(
        self,
        name: str,
        *,
        incidence: Flow | Sequence[Flow] | None = None,
        size: Any = None,
        noise: str = "negative-binomial",
        dispersion: Any = None,
        trials: Any = None,
        fraction: Any = 1,
        delay: Any = None,
        weekday: bool = False,
        truncation: Any = None,
    ) -> None:
        """Say what the series ``name`` measures, and how it is reported.

        Parameters
        ----------
        incidence, size
            One of the two: flows, added up over each period; or an expression of compartments,
            taken at the end of each date.
        noise
            ``negative-binomial``, ``poisson``, ``binomial`` or ``log-normal``.
        dispersion
            Noise beyond Poisson, as a coefficient of variation; for ``log-normal``, the standard
            deviation of the logarithm. It is estimated by default.
        trials
            The number surveyed, for ``binomial``; ``size`` is then the share who are positive.
        fraction
            The share that is reported: a number, a prior or an expression.
        delay
            From event to report: ``"Gamma(mu=5, sigma=2.5)"``, where an argument may itself be a
            prior, or probabilities from lag 0.
        weekday
            Estimate an effect for each day of the week, if the data are daily.
        truncation
            How long a date's count takes to fill in, written like ``delay``.
        """
        declaration = self._declaration
        validate_new_name(declaration, name)
        if (incidence is None) == (size is None):
            raise InputError(
                f"The observation {name!r} needs one of incidence= (a flow) and size=."
            )
        flows = builder.observed_flows(declaration, name, incidence) if size is None else ()
        if size is not None:
            size = self._expression(size, f"The size observed by {name}")
        if isinstance(fraction, Expr) or (isinstance(fraction, int) and fraction == 1):
            fraction = self._expression(fraction, f"The fraction of {name}")
        else:
            fraction = self.parameter(f"{name}_fraction", fraction)
        if (trials is None) == (noise == "binomial") or (trials is not None and size is None):
            raise InputError(
                f"A survey such as {name!r} needs all of noise='binomial', size= and trials=."
            )
        if trials is not None:
            trials = self._expression(trials, f"The trials of {name}")
        if dispersion is not None:
            if noise in FAMILY_BY_NAME and not FAMILY_BY_NAME[noise].has_dispersion:
                raise InputError(f"{noise} noise has no dispersion, but {name!r} was given one.")
            dispersion = self._constant(f"{name}_dispersion", dispersion, per_patch=True)
        declaration.observations[name] = Observation(
            flows, size, fraction, noise, dispersion, trials
        )
        builder.set_reporting(declaration, name, noise, weekday, delay=delay, truncation=truncation)

    def with_parameters(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> "Model":
        """A copy with other priors or fixed values. A time-varying quantity becomes constant."""
        model = copy.deepcopy(self)
        for name, given in {**(changes or {}), **more}.items():
            builder.replace_parameter(declaration_of(model), name, given)
        positivity.validate_signs(declaration_of(model))
        return model

    def with_reporting(
        self,
        series: str | None = None,
        *,
        noise: str | None = None,
        delay: Any = None,
        weekday: bool | None = None,
        truncation: Any = None,
        observed_delays: Sequence[int] | None = None,
    ) -> "Model":
        """A copy in which ``series`` (by default the first) is reported differently.

        ``observed_delays`` are individual cases' delays in whole days, as from a line list. They
        join the likelihood, and so inform a delay whose arguments are priors.
        """
        model = copy.deepcopy(self)
        declaration = declaration_of(model)
        name = series or next(iter(declaration.observations), "")
        builder.set_reporting(declaration, name, noise, weekday, delay=delay, truncation=truncation)
        if observed_delays is not None:
            builder.set_observed_delays(declaration, name, observed_delays)
        return model

    def with_process(self, process: str) -> "Model":
        """A copy that is ``deterministic``, or ``stochastic``: whole people move by chance.

        A model that does not say is deterministic, except to the EAKF.
        """
        if process not in ("deterministic", "stochastic"):
            raise InputError(f"The process must be deterministic or stochastic, not {process!r}.")
        if process == "stochastic" and self._declaration.renewal:
            raise InputError(
                f"The model {self.name!r} has no stochastic form, because it works from a "
                "generation interval. Leave it deterministic."
            )
        model = copy.deepcopy(self)
        declaration_of(model).process = process
        return model

    def to_pymc(self, cases: Any, *, steps_per_day: int = 2) -> "pm.Model":
        """An ordinary PyMC model of ``cases``. Unlike ``kr.fit``, it does not check the step."""
        check_count("steps_per_day", steps_per_day, 1)
        return self._spec().bind(cases).with_steps(steps_per_day).to_pymc()

    def simulate(
        self, days: int, *, first_date: Any = None, draws: Any = None, seed: int = 0
    ) -> "xr.Dataset":
        """Solve the model: compartments, infections, R0 and Rt, and simulated observations.

        Estimated parameters take their prior medians (fix them with ``with_parameters``), or
        each of ``draws``, such as ``result.posterior``. ``seed`` sets the observation noise
        and the steps of a random walk past the fitted days:
        two scenarios with one seed give the same observations until their epidemics differ.
        """
        from bayes_kr.models import simulation

        check_count("days", days, 1)
        check_count("seed", seed, 0)
        first = builder.first_simulated_date(self._declaration, first_date)
        draws = getattr(draws, "dataset", draws)
        period = int(getattr(draws, "attrs", {}).get("period_days", 1))
        bound = self._spec().without_data(int(days), first, period)
        return simulation.simulate(bound, draws, seed)

    def __repr__(self) -> str:
        return describe(self._declaration)

    def _spec(self) -> DeclaredSpec:
        return DeclaredSpec(copy.deepcopy(self._declaration))

    def _expression(self, given: Any, what: str) -> Expr:
        return validated_expression(self._declaration, given, what)

    def _constant(self, name: str, given: Any, per_patch: bool = False) -> Expr:
        return builder.constant_or_new_parameter(self._declaration, name, given, per_patch)


def declaration_of(model: Model) -> Declaration:
    """The model's own declaration, for the rest of the library. Changing it changes the model."""
    return model._declaration


def restored_model(stored: Mapping[str, Any]) -> Model:
    """The model in the ``model`` entry of a run's record."""
    model = Model("")
    vars(declaration_of(model)).update(vars(format_1.read_declaration(stored)))
    return model
