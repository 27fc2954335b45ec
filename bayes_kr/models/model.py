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

    Compartments and parameters are returned as SymPy symbols, so a rate is ordinary arithmetic. It
    may also use SymPy's functions exp, log, sqrt, sin, cos, tanh, Min and Max.

    Time is in days. A statement with a mistake raises `InputError` and leaves the model unchanged.

    Parameters
    ----------
    name : str
        The name of the model in reports and saved runs.
    patches : sequence of str, optional
        The names of subpopulations, such as regions. Every compartment and flow then exists once
        in each patch, and the data need one region for each patch.
    start : str or date, optional
        The initial state holds at the end of this day. The default is the day before the data
        begin, or earlier by the length of a reporting delay.

    See Also
    --------
    models : The built-in models, such as ``kr.models.seir``.
    Simulator : A model that is your own function.
    fit : Fit a model to data.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.Model("my sir")
    >>> S, I, R = model.compartments("S", "I", "R")
    >>> beta = model.parameter("beta", "LogNormal(log(0.4), 0.5)")
    >>> infection = model.flow(S, I, beta * S * I / 10_000, infection=True)
    >>> recovery = model.flow(I, R, I / 5)
    >>> model.initial(S=9_990, I=10)
    >>> model.observe("cases", incidence=infection, noise="poisson")
    >>> print(model)
    Model my sir
      flows
        S -> I: 0.0001*I*S*beta  (infection)
        I -> R: 0.2*I
      initial state
        S = 9990
        I = 10
      parameters
        beta ~ LogNormal(...)
      observed
        cases: incidence of (S -> I), poisson noise
    """

    def __init__(self, name: str, *, patches: Sequence[str] = (), start: Any = None) -> None:
        names = () if isinstance(patches, str | int) else tuple(map(str, patches))
        if len(set(names)) != np.size(patches):
            raise InputError(f"patches must be a list of distinct names, not {patches!r}.")
        first = None if start is None else f"{builder.as_date(start, 'start'):%Y-%m-%d}"
        self._declaration = Declaration(str(name), names, first)

    @property
    def name(self) -> str:
        """The name of the model in reports and saved runs.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> kr.models.seir(population=50_000).name
        'seir'
        """
        return self._declaration.name

    @property
    def time(self) -> Expr:
        """The symbol for time, for use in rates.

        It counts days since the end of ``start`` or, without one, of the day before the data begin.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> import sympy
        >>> model = kr.Model("seasonal", start="2023-12-31")
        >>> season = model.derive("season", 1 + 0.3 * sympy.cos(2 * sympy.pi * model.time / 365))
        """
        return TIME

    @_all_or_nothing
    def compartments(self, *names: str) -> tuple[Expr, ...]:
        """Add compartments. Each starts empty, unless `initial` gives it a size.

        Parameters
        ----------
        *names : str
            A new name for each compartment, of letters, digits and underscores.

        Returns
        -------
        tuple of sympy.Symbol
            A symbol for each compartment. In a rate, it stands for the number of people there.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.Model("seir")
        >>> model.compartments("S", "E", "I", "R")
        (S, E, I, R)
        """
        for name in names:
            validate_new_name(self._declaration, name)
            self._declaration.compartments += (name,)
        return tuple(symbol(name) for name in names)

    def parameter(self, name: str, prior: Any = None, *, per_patch: bool = False) -> Expr:
        """Add a parameter, which is estimated if it has a prior and fixed if it has a value.

        Parameters
        ----------
        name : str
            A new name, of letters, digits and underscores.
        prior : str, PreliZ distribution, float, array-like or expression
            A prior is text with PyMC's names, such as ``"Gamma(mu=0.2, sigma=0.05)"``, or a PreliZ
            distribution. A number fixes the parameter, a list fixes one value for each patch, and
            a list of lists is a matrix for `mix` or `travel`.

            An expression of other parameters is computed once, before the epidemic starts. Unlike
            a quantity from `derive`, it keeps its value when a scenario changes those parameters.
        per_patch : bool, default False
            Whether each patch has its own value. Otherwise the patches share one.

        Returns
        -------
        sympy.Symbol
            The parameter, for use in expressions.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.Model("prior on R0")
        >>> r0 = model.parameter("basic_number", "LogNormal(log(2), 0.3)")
        >>> days = model.parameter("infectious_days", 5)
        >>> beta = model.parameter("transmission_rate", r0 / days)
        >>> print(model)
        Model prior on R0
          parameters
            basic_number ~ LogNormal(...)
            infectious_days = 5
            transmission_rate = basic_number/infectious_days
        """
        if not (isinstance(prior, Expr) and prior.free_symbols):
            return builder.add_parameter(self._declaration, name, prior, per_patch)
        validate_new_name(self._declaration, name)
        self._declaration.derived[name] = self._constant(name, prior)
        self._declaration.computed += (name,)
        return symbol(name)

    def derive(self, name: str, expression: Any) -> Expr:
        """Give an expression a name, so that results report it.

        Parameters
        ----------
        name : str
            A new name, of letters, digits and underscores.
        expression : expression or float
            Arithmetic on the model's compartments, parameters and other quantities. It may change
            with time. If a scenario changes one of its parts, it changes too.

        Returns
        -------
        sympy.Symbol
            The named quantity, for use in other expressions.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.Model("sir")
        >>> S, I, R = model.compartments("S", "I", "R")
        >>> model.derive("prevalence", I / (S + I + R))
        prevalence
        """
        validate_new_name(self._declaration, name)
        self._declaration.derived[name] = self._expression(expression, name)
        return symbol(name)

    @_all_or_nothing
    def change_points(
        self, name: str, *, levels: Sequence[Any], days: Sequence[Any], width: float = 2.0
    ) -> Expr:
        """Add a quantity that moves from one level to the next on each of some days.

        Parameters
        ----------
        name : str
            A new name for the quantity.
        levels : sequence
            The levels in order, one more than there are ``days``. A prior or a number becomes the
            parameter ``NAME_1``, ``NAME_2`` and so on. An expression of parameters is used as is.
        days : sequence
            The day of each change, on the scale of `time`. A prior or a number becomes the
            parameter ``NAME_day_1`` and so on. Separate priors do not keep the days in order. To
            do that, give a later day as the earlier one plus a positive parameter.
        width : float, default 2.0
            The days that a change takes. It is a smooth ramp centred on its day, because the day
            of an instant change would have no gradient.

        Returns
        -------
        sympy.Symbol
            The quantity, for use in rates.

        Examples
        --------
        Transmission falls to a known level on an unknown day:

        >>> import bayes_kr as kr
        >>> model = kr.Model("lockdown", start="2020-02-18")
        >>> levels = ["LogNormal(log(0.5), 0.3)", 0.1]
        >>> beta = model.change_points("beta", levels=levels, days=["Uniform(5, 30)"])
        >>> print(model)
        Model lockdown
          parameters
            beta_1 ~ LogNormal(...)
            beta_2 = 0.1
            beta_day_1 ~ Uniform(...)
            beta = ...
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
        """Add a positive quantity whose logarithm follows a random walk with normal steps.

        Parameters
        ----------
        name : str
            A new name for the quantity. A fit estimates its steps as ``NAME_steps``.
        initial : str, float or expression
            Its first value. A prior or a number becomes the parameter ``NAME_initial``. An
            expression of parameters is used as is.
        step_sd : str or float
            A prior or a value for the standard deviation of one step in the logarithm. It becomes
            the parameter ``NAME_step_sd``. A value of 0.2 means changes of about 20% in a step.
        every : int, optional
            The days in one step, over which the step is spread evenly. The default is 7, or 14 for
            weekly data.
        per_patch : bool, default False
            Whether each patch has its own walk. The patches always share ``step_sd``.

        Returns
        -------
        sympy.Symbol
            The quantity, for use in rates.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.Model("changing contacts")
        >>> beta = model.random_walk("beta", initial=0.4, step_sd="HalfNormal(0.2)", every=5)
        >>> print(model)
        Model changing contacts
          parameters
            beta_initial = 0.4
            beta_step_sd ~ HalfNormal(...)
            beta: random walk of its logarithm from beta_initial, a step every 5 days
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
        """Add a covariate: a known input that changes with time, such as mobility or doses given.

        Parameters
        ----------
        name : str
            A new name for the covariate.
        values : pandas.Series or pandas.DataFrame
            Its values, indexed by date. A frame has a column for each patch. Each value holds
            until the next date, and the dates must cover the days that are fitted.

        Returns
        -------
        sympy.Symbol
            The covariate, for use in rates and observations.

        See Also
        --------
        observe : Describe data that the model is fitted to.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> import pandas as pd
        >>> model = kr.Model("vaccination")
        >>> S, V = model.compartments("S", "V")
        >>> dates = pd.to_datetime(["2021-01-01", "2021-03-01", "2021-12-31"])
        >>> uptake = model.series("uptake", pd.Series([0, 0.01, 0.01], dates))
        >>> model.flow(S, V, uptake * S).rate
        S*uptake
        """
        validate_new_name(self._declaration, name)
        self._declaration.covariates[name] = builder.covariate(self._declaration, name, values)
        return symbol(name)

    def by_patch(self, *values: Any) -> Expr:
        """Make an expression that has a different value in each patch.

        Parameters
        ----------
        *values : expression or float
            One value for each patch, in the order of ``patches``.

        Returns
        -------
        sympy.Expr
            The expression, for use in rates and initial sizes.

        Examples
        --------
        The epidemic begins in the first patch only:

        >>> import bayes_kr as kr
        >>> model = kr.Model("two towns", patches=["North", "South"])
        >>> S, I = model.compartments("S", "I")
        >>> infected = model.by_patch(10, 0)
        >>> model.initial(S=50_000 - infected, I=infected)
        """
        if len(values) != (count := self._declaration.patch_count):
            raise InputError(
                f"by_patch needs {count} values, one for each patch, but got {len(values)}."
            )
        return ByPatch(*(self._expression(value, "A value of by_patch") for value in values))

    @_all_or_nothing
    def mix(self, matrix: Any, quantity: Any) -> Expr:
        """Couple the patches by contact: weigh a quantity over all patches by a contact matrix.

        Parameters
        ----------
        matrix : array-like or sympy.Symbol
            Fixed numbers with a row and a column for each patch, or a `parameter` that holds them.
            To estimate the strength of contact, multiply the result by another parameter.
        quantity : expression
            What is weighed, such as the prevalence ``I / N``.

        Returns
        -------
        sympy.Expr
            In patch i, the sum over j of ``matrix[i][j]`` times the quantity in patch j.

        See Also
        --------
        travel : Couple the patches by moving people.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.Model("two ages", patches=["children", "adults"])
        >>> S, I = model.compartments("S", "I")
        >>> N = model.parameter("population", [20_000, 80_000])
        >>> contacts = model.parameter("contacts", [[9, 6], [1.5, 8]])
        >>> force = 0.03 * model.mix(contacts, I / N)
        >>> infection = model.flow(S, I, force * S, infection=True)
        """
        name = builder.matrix_name(self._declaration, matrix)
        return Mix(symbol(name), self._expression(quantity, "The mixed quantity"))

    @_all_or_nothing
    def travel(self, compartments: Sequence[Any], matrix: Any) -> None:
        """Couple the patches by movement: a fixed number of people change patch each day.

        Parameters
        ----------
        compartments : sequence of sympy.Symbol or str
            The compartments that travel. Travellers leave them in proportion to their sizes.
        matrix : array-like or sympy.Symbol
            ``matrix[i][j]`` people a day move from patch i to patch j. It holds fixed numbers, or
            is a `parameter` that does. Unequal flows change the populations of the patches.

        See Also
        --------
        mix : Couple the patches by contact.

        Examples
        --------
        Each day 500 people travel each way, and the quarantined do not travel:

        >>> import bayes_kr as kr
        >>> model = kr.Model("two towns", patches=["North", "South"])
        >>> S, I, Q = model.compartments("S", "I", "Q")
        >>> model.travel([S, I], [[0, 500], [500, 0]])
        """
        names = tuple(builder.compartment_name(self._declaration, one) for one in compartments)
        travel = Travel(names, builder.matrix_name(self._declaration, matrix))
        positivity.validate_sign(self._declaration, symbol(travel.matrix), "Travel")
        self._declaration.travel += (travel,)

    def flow(
        self, source: Any, target: Any, rate: Any, *, infection: bool = False, lag: int = 0
    ) -> Flow:
        """Add a flow of people from one compartment to another.

        Parameters
        ----------
        source : sympy.Symbol, str or None
            The compartment that people leave. ``None`` means births or arrivals.
        target : sympy.Symbol, str or None
            The compartment that people enter. ``None`` means deaths or departures.
        rate : expression or float
            The total number who move in a day. It is not a rate per person: write ``gamma * I``,
            and not ``gamma``.
        infection : bool, default False
            Whether the flow is of new infections. R0 and Rt are derived from these flows, by the
            next-generation matrix.
        lag : int, default 0
            The flow is what ``rate`` was this many days earlier, and is zero until then. With the
            rate of a flow into ``source``, this gives a stay of fixed length.

        Returns
        -------
        Flow
            The flow, which `observe` takes as its ``incidence``.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.Model("quarantine")
        >>> S, I, Q = model.compartments("S", "I", "Q")
        >>> infection = model.flow(S, I, 0.4 * S * I / 10_000, infection=True)
        >>> print(infection)
        S -> I

        Traced contacts return after exactly 14 days:

        >>> traced = 2 * S * I / 10_000
        >>> entry = model.flow(S, Q, traced)
        >>> release = model.flow(Q, S, traced, lag=14)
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
        """Set the initial sizes of compartments. The other compartments start empty.

        Parameters
        ----------
        **sizes : float, expression, str or list
            For each compartment by name: a number, an expression of parameters, a prior, or a list
            with a number for each patch. A prior or a list becomes the parameter ``NAME_initial``,
            which has its own value in each patch.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.Model("sir")
        >>> S, I, R = model.compartments("S", "I", "R")
        >>> infected = model.parameter("infected", "LogNormal(log(10), 1)")
        >>> model.initial(S=10_000 - infected, I=infected)
        >>> print(model)
        Model sir
          initial state
            S = 10000 - infected
            I = infected
        ...
        """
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
        """Say what a series of data measures, and how it is reported.

        Give one of ``incidence`` and ``size``. The fraction applies first, and then the delay, the
        weekday effect, the truncation, the total over each period and the noise.

        Parameters
        ----------
        name : str
            A new name for the series. With several series, `fit` takes a mapping by these names.
        incidence : Flow or list of Flow, optional
            The flows that the series counts, added up over each day or week.
        size : expression, optional
            An expression of compartments, such as beds in use, taken at the end of each date.
        noise : str, default "negative-binomial"
            The likelihood: "negative-binomial", "poisson", "binomial" or "log-normal".
        dispersion : str, float or expression, optional
            A prior or a value for the noise beyond Poisson, as a coefficient of variation. For
            "log-normal", it is the standard deviation of the logarithm. By default it is estimated
            as ``NAME_dispersion``, with the prior ``LogNormal(log(0.2), 1)``.
        trials : int or expression, optional
            The number of people tested, for "binomial" noise. ``size`` is then the share who are
            positive. Use `series` if the number differs between dates.
        fraction : float, str or expression, default 1
            The share that is reported. A prior or a number becomes ``NAME_fraction``.
        delay : str or sequence of float, optional
            The days from an event to its report, for an incidence. Give probabilities from lag 0,
            or a Gamma, LogNormal, Weibull or Exponential distribution such as
            ``"Gamma(mu=5, sigma=2.5)"``. An argument that is itself a prior is estimated.
        weekday : bool, default False
            Whether to estimate an effect for each day of the week. Weekly data have none.
        truncation : str or sequence of float, optional
            The days until a date's count is complete, written like ``delay``. Give it if the
            newest counts will still rise, as when cases are dated by onset.

        See Also
        --------
        with_reporting : Change the reporting of a model that is already declared.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.Model("sir")
        >>> S, I, R = model.compartments("S", "I", "R")
        >>> infection = model.flow(S, I, 0.4 * S * I / 10_000, infection=True)
        >>> model.observe("cases", incidence=infection, fraction=0.3, delay=[0.2, 0.5, 0.3])
        >>> model.observe("seropositive", size=R / 10_000, noise="binomial", trials=500)
        >>> print(model)
        Model sir
        ...
          observed
            cases: incidence of (S -> I), times cases_fraction, delay [0.2, 0.5, 0.3], ...
            seropositive: size of 0.0001*R, binomial noise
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
        """Return a copy of the model with other priors or fixed values.

        A random walk, a covariate or a derived quantity may be replaced too. It then becomes
        constant, and the parameters that only it used are removed.

        Parameters
        ----------
        changes : mapping, optional
            The new prior or value for each name, written as for `parameter`.
        **more : str, float or array-like
            The same, as keywords.

        Returns
        -------
        Model
            The changed copy. This model stays as it is.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.models.seir(population=50_000)
        >>> print(model.with_parameters(latent_days=2, infectious_days="Gamma(mu=5, sigma=1)"))
        Model seir
        ...
            latent_days = 2
            infectious_days ~ Gamma(mu=5, sigma=1)
        ...
        """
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
        """Return a copy of the model in which one series is reported differently.

        Whatever is not given stays as it is. `observe` describes the options in full.

        Parameters
        ----------
        series : str, optional
            The name of the series. The default is the first that the model observes.
        noise : {"negative-binomial", "poisson", "log-normal"}, optional
            The likelihood.
        delay : str or sequence of float, optional
            The days from an event to its report: a distribution, or probabilities from lag 0.
        weekday : bool, optional
            Whether to estimate an effect for each day of the week.
        truncation : str or sequence of float, optional
            The days until a date's count is complete, written like ``delay``.
        observed_delays : sequence of int, optional
            The delays of individual cases in whole days, as from a line list. They join the
            likelihood, and so inform a delay whose arguments are priors.

        Returns
        -------
        Model
            The changed copy. This model stays as it is.

        Examples
        --------
        Estimate the mean delay, with help from four cases whose delays are known:

        >>> import bayes_kr as kr
        >>> model = kr.models.seir(population=50_000).with_reporting(
        ...     delay="Gamma(mu=LogNormal(log(5), 0.2), sigma=2.5)", observed_delays=[3, 7, 4, 5]
        ... )
        >>> print(model)
        Model seir
        ...
            cases_delay_mu ~ LogNormal(...)
            cases_delay_sigma = 2.5
        ...
        """
        model = copy.deepcopy(self)
        declaration = declaration_of(model)
        name = series or next(iter(declaration.observations), "")
        builder.set_reporting(declaration, name, noise, weekday, delay=delay, truncation=truncation)
        if observed_delays is not None:
            builder.set_observed_delays(declaration, name, observed_delays)
        return model

    def with_process(self, process: str) -> "Model":
        """Return a copy of the model with deterministic or stochastic dynamics.

        If you set neither, the EAKF and the particle filter use stochastic dynamics. The other
        methods and `simulate` use deterministic dynamics.

        Parameters
        ----------
        process : {"deterministic", "stochastic"}
            A deterministic model is solved as differential equations. A stochastic model draws
            whole numbers of transitions at each time step, which suits small outbreaks. NUTS and
            least squares cannot fit it. The renewal and growth models cannot be stochastic.

        Returns
        -------
        Model
            The changed copy. This model stays as it is.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.models.sir(population=1_000).with_parameters(initial_infections=5)
        >>> outbreak = model.with_process("stochastic").simulate(30, seed=1)
        >>> bool((outbreak["I"] % 1 == 0).all())  # whole numbers of people
        True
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
        """Build an ordinary PyMC model of some data, to extend or to sample yourself.

        Unlike `fit`, this does not check that the solver step is short enough, or add R0 and Rt.

        Parameters
        ----------
        cases : Cases, path-like, pandas object or mapping
            The data, as for `fit`. With several series, give a mapping by their names.
        steps_per_day : int, default 2
            The number of solver steps in a day.

        Returns
        -------
        pymc.Model
            It has a variable for each estimated parameter. For each series, it has
            ``NAME_expected`` and the observed ``NAME``.

        Examples
        --------
        Add a study of the recovery rate to some made-up counts:

        >>> import bayes_kr as kr
        >>> import pandas as pd
        >>> import pymc as pm
        >>> cases = pd.Series([3, 5, 4, 9, 8, 14], pd.date_range("2024-01-01", periods=6))
        >>> with kr.models.sir(population=50_000).to_pymc(cases) as pymc_model:
        ...     study = pm.Normal("study", pymc_model["recovery_rate"], 0.02, observed=0.21)
        >>> [variable.name for variable in pymc_model.observed_RVs]
        ['cases', 'study']
        """
        check_count("steps_per_day", steps_per_day, 1)
        return self._spec().bind(cases).with_steps(steps_per_day).to_pymc()

    def simulate(
        self, days: int, *, first_date: Any = None, draws: Any = None, seed: int = 0
    ) -> "xr.Dataset":
        """Simulate the epidemic and its observations.

        Parameters
        ----------
        days : int
            The number of days to simulate.
        first_date : str or date, optional
            The first simulated date. The default is 2020-01-01. A model with a ``start`` always
            begins on the day after it.
        draws : xarray.Dataset or xarray.DataTree, optional
            Draws of the parameters, such as ``result.posterior``, each of which is simulated. By
            default each estimated parameter is at its prior median, and a random walk is constant.
            To choose values, use `with_parameters`.
        seed : int, default 0
            The seed of the observation noise, of stochastic dynamics, and of a random walk's steps
            after the fitted days. Two scenarios with one seed give the same observations until
            their epidemics differ.

        Returns
        -------
        xarray.Dataset
            The compartments, ``infections`` and ``rt`` by date and region, and ``R0``. For each
            series, ``NAME`` has noise and ``NAME_expected`` has none. With ``draws``, their
            dimensions come first.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> model = kr.models.sir(population=50_000)
        >>> model = model.with_parameters(transmission_rate=0.4, recovery_rate=0.2)
        >>> paths = model.simulate(200, first_date="2024-01-01")
        >>> round(paths["R0"].item(), 2)
        2.0
        >>> round(paths["infections"].sum().item() / 50_000, 2)  # the attack rate
        0.8
        >>> paths["cases"].dims
        ('date', 'region')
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
