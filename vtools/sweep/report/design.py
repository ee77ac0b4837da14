"""The role of each thing that an experiment varies: a method, a repeat, or a condition."""

import posixpath
from collections.abc import Collection, Iterable, Mapping

from vtools.errors import OptionError
from vtools.sweep.plan import Run, SweepPlan
from vtools.sweep.settings import Value, option_name, suggestion

# What each role takes unless [report] says otherwise. Any other factor can be compared.
_USUAL = {
    "repeat": "channel.seed channel.offset",
    "rate": "encode.qp encode.bitrate encode.target-psnr encode.enh-qp extract.bitrate "
    "extract.quality",
    "loss": "channel.loss channel.symbol-error channel.gilbert channel.symbol-gilbert "
    "channel.pattern channel.wcdma channel.bit-trace",
}
_COMPARED_FIRST = ("decode", "encode", "extract", "channel")


class Design:
    """Factors are named as in `Run.settings`."""

    def __init__(self, plan: SweepPlan) -> None:
        self.plan = plan
        self._values: dict[str, dict[Value, None]] = {}
        for run in plan.runs:
            for key, value in run.settings().items():
                self._values.setdefault(key, {})[value] = None
        choices = [choice for run in plan.runs for choice in run.cell]
        varied = {f"{choice.stage}.{name}" for choice in choices for name in choice.listed}
        varied |= {choice.stage for choice in choices if choice.variant is not None}
        self._factors = [key for key in self._values if key in varied and self._varies(key)]

        roles = self._roles(plan.experiment.roles)
        self.compared, self.repeats = roles["compare"], roles["repeat"]
        self.rates, self.losses = roles["rate"], roles["loss"]
        self.conditions = [
            key
            for key in dict.fromkeys([*self._factors, *self.rates, *self.losses])
            if key not in self.compared + self.repeats
        ]
        self.methods = list(dict.fromkeys(map(self.method, plan.runs)))
        self.baseline = self._baseline(plan.experiment.roles.get("baseline"))

    def method(self, run: Run) -> str:
        return self.label(run, self.compared) or ("default" if self.compared else "PSNR")

    def label(self, run: Run, factors: Iterable[str]) -> str:
        settings = run.settings()
        return ", ".join(self._word(key, settings[key]) for key in factors if key in settings)

    def _word(self, key: str, value: Value) -> str:
        stage, _, name = key.partition(".")
        if not name:
            return str(value)
        if sum(factor.endswith(f".{name}") for factor in self._factors) > 1:
            name = f"{stage} {name}"
        if isinstance(value, bool):
            return name if value else f"no {name}"
        text = str(value)
        short = [posixpath.basename(str(other)) for other in self._values[key]]
        if not text[:1].isdigit() and short.count(posixpath.basename(text)) == 1:
            text = posixpath.basename(text)
        return text if name == "conceal" else f"{name} {text}"

    def _varies(self, key: str) -> bool:
        return len(self._values[key]) > 1 or any(key not in r.settings() for r in self.plan.runs)

    def _roles(self, given: Mapping[str, list[str]]) -> dict[str, list[str]]:
        roles = {
            role: [self._factor(name, role) for name in names]
            for role, names in given.items()
            if role != "baseline"
        }
        taken = [key for keys in roles.values() for key in keys]
        for key in taken:
            if taken.count(key) > 1:
                raise OptionError(f"[report] names {key} twice; give it one role")
        free = [key for key in self._factors if key not in taken]
        for role, usual in _USUAL.items():
            if role not in roles:
                roles[role] = [key for key in free if key in usual.split()]
                free = [key for key in free if key not in roles[role]]
        by_stage = ([k for k in free if k.partition(".")[0] == stage] for stage in _COMPARED_FIRST)
        roles.setdefault("compare", next(filter(None, by_stage), []))
        return roles

    def _factor(self, name: str, role: str) -> str:
        name = option_name(name)
        for keys in (self._factors, self._values):
            matches = [key for key in keys if name in (key, key.partition(".")[2])]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise OptionError(f"report.{role} names {name}; say which: {' or '.join(matches)}")
        hint = _hint(name, [key.rpartition(".")[2] for key in self._factors], "it varies")
        raise OptionError(f"report.{role} names {name}, which the experiment does not set; {hint}")

    def _baseline(self, names: list[str] | None) -> str:
        if not names:
            return self.methods[0]
        name = ", ".join(names)
        for run in self.plan.runs:
            settings = run.settings()
            values = [str(settings[key]) for key in self.compared if key in settings]
            if name in (self.method(run), ", ".join(values)):
                return self.method(run)
        hint = _hint(name, self.methods if self.compared else [], "it compares")
        raise OptionError(f"report.baseline is {name}, which is not one of the methods; {hint}")


def _hint(name: str, known: Collection[str], verb: str) -> str:
    return suggestion(name, known) or f"{verb} {' / '.join(known) or 'nothing'}"
