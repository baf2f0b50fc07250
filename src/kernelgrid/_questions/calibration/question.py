"""The question of `calibrate`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kernelgrid._base.arrays import Floats, State, whole_number
from kernelgrid._designs.rule import Planning, Proposal, RunsSoFar
from kernelgrid._questions.calibration.diagnosis import Diagnosis
from kernelgrid._questions.calibration.emulator import Emulator
from kernelgrid._questions.calibration.inference import PILOT_SAMPLES, Inference
from kernelgrid._questions.calibration.likelihood import Predictor
from kernelgrid._questions.calibration.measurements import FlatObservations, Measurements
from kernelgrid._questions.calibration.model_predictor import ModelPredictor, parameters_of
from kernelgrid._questions.calibration.planning import first_round, next_points
from kernelgrid._questions.calibration.posterior import BestFit, CalibrationAnswer
from kernelgrid._questions.calibration.reading import read_measurements
from kernelgrid._questions.calibration.readout import Readout, complex_refusal
from kernelgrid._questions.question import Question, Subject
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._study.calls import Runs
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape

_SAMPLES = 2048
"""They give a mean to about a fortieth of a standard deviation."""
_TYPICAL = 64
"""So many points stand for a distribution where the model's error or its predictions are needed."""
_FEWEST_NODES = 30
"""A posterior on fewer of the nodes that stand for a region is not resolved."""
_NEAR_FAILURES = 0.1
"""It is worth a caution if for this share of the samples, the nearest run has failed."""


@dataclass(frozen=True, eq=False)
class CalibrationQuestion(Question):
    """Which parameters fit the measurements, with the directions' distributions as the prior."""

    keywords = ("observed", "sigma")

    measurements: Measurements
    seed: int = 0

    @classmethod
    def of(cls, method: str, keywords: Mapping[str, Any], subject: Subject, seed: int) -> Self:
        if "observed" not in keywords:
            raise TypeError(f"{method} needs observed, the measurements that are to be fitted")
        if subject.model and subject.model.outputs.is_complex:
            raise complex_refusal()
        return cls(read_measurements(keywords["observed"], keywords.get("sigma"), subject), seed)

    def state(self) -> State:
        return {**self.measurements.state(), "seed": self.seed}

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(Measurements.restore(state), whole_number(state["seed"], "seed"))

    def require_shape(self, shape: Shape) -> None:
        self._observations(shape)

    def _observations(self, shape: Shape) -> FlatObservations:
        """Those for runs of this shape, in which a field has its sites in front."""
        return self.measurements.observations(shape[len(self.measurements.known_inputs) :])

    def propose(self, planning: Planning) -> Proposal:
        runs = planning.runs
        if count := first_round(planning):
            return Proposal(planning.search.spread(runs.all_points, count))
        return Proposal(next_points(planning, self._observations(runs.values.shape[1:]), self.seed))

    def needed_outputs(self, runs: RunsSoFar) -> list[int] | None:
        return None if runs.field else self._observations(runs.values.shape[1:]).outputs.tolist()

    def checking_points(self, planning: Planning) -> Floats:
        return next_points(planning, self._observations(planning.runs.values.shape[1:]), self.seed)

    def on_model(self, model: Model) -> CalibrationAnswer:
        known_inputs = self.measurements.known_inputs
        observations = self.measurements.observations(model.shape)
        space = parameters_of(model.space, known_inputs)
        inference = Inference(space, np.random.default_rng(self.seed), for_runs=False)
        varied = inference.from_prior(_TYPICAL)
        predictor = ModelPredictor(model, observations, known_inputs, varied, varied)
        if model.approximant.has_uncertainties:
            pilot = inference.sample(predictor, PILOT_SAMPLES, predictor.given_noise)
            typical = inference.to_points(pilot.scores[:_TYPICAL])
            predictor = ModelPredictor(model, observations, known_inputs, typical, varied)
        names = np.array(model.columns.inputs)
        answer = _answer(model, inference, predictor)
        if not predictor.knows_error:
            answer.doubts.append(
                "The model cannot tell its own error, so the intervals leave that out."
            )
        return replace(
            answer,
            names=names[predictor.is_parameter].tolist(),
            condition_names=names[~predictor.is_parameter].tolist(),
        )

    def on_runs(self, runs: RunsSoFar, model: Model) -> CalibrationAnswer:
        observations = self._observations(runs.values.shape[1:])
        readout = Readout(runs, observations)
        if len(readout.points) < FEWEST_RUNS:
            raise ValueError(
                f"calibrate needs {FEWEST_RUNS} runs with a value for each measurement, and has "
                f"{len(readout.points)}. Put NaN in observed for what the runs cannot give."
            )
        emulator = Emulator(runs.space, readout, observations)
        inference = Inference(runs.space, np.random.default_rng(self.seed), for_runs=True)
        answer = _answer(model, inference, emulator)
        if emulator.are_nearest_failed(answer.samples, 1).mean() > _NEAR_FAILURES:
            answer.doubts.append(
                "Runs have failed among the parameters that fit. Those in a region of failure "
                "count as impossible, which may cut the intervals short."
            )
        if (between := _rms(readout.errors_between / answer.best.sigma)) > 1:
            answer.doubts.append(
                f"Interpolating between the sites of a run errs by about {between:.2g} times "
                "sigma, which the intervals leave out. Let the runs give more sites."
            )
        is_finished = ~np.isnan(runs.values.reshape(len(runs.points), -1)).all(axis=1)
        return replace(
            answer,
            runs=Runs(runs.points[is_finished], runs.values[is_finished]),
            condition_names=runs.field.names if runs.field else [],
        )


def _rms(numbers: Floats) -> float:
    return float(np.sqrt(np.mean(numbers**2)))


def _coarse_doubts(inference: Inference, samples: Floats) -> list[str]:
    space = inference.space
    return [
        f"The samples take only a few of the points that stand for {space.label(j)}, so its "
        "interval is rough. Use a smaller domain, or an interval for each coordinate."
        for j in inference.to_points.coarse
        if len(np.unique(samples[:, space.column_slice(j)], axis=0)) < _FEWEST_NODES
    ]


def _answer(model: Model, inference: Inference, predictor: Predictor) -> CalibrationAnswer:
    """The answer, without any runs, and with the space's own names."""
    observations, space = predictor.observations, inference.space
    samples, point = inference.posterior(predictor, _SAMPLES)
    typical = predictor.assess(samples[:_TYPICAL], predictor.given_noise)
    noise = np.empty(len(observations.values))
    for group, levels in zip(observations.groups, typical.noise.T, strict=True):
        noise[group] = np.median(levels)
    best = BestFit(
        point=point,
        predicted=predictor.predict(point[None])[0],
        band=np.quantile(predictor.predict(samples[:PILOT_SAMPLES]), [0.025, 0.975], axis=0),
        sigma=np.sqrt(noise) * observations.scales,
        chi_square=float(predictor.assess(point[None], predictor.given_noise).chi_square[0]),
        error=float(np.sqrt(np.median(typical.error) / noise.sum())),
    )
    return CalibrationAnswer(
        model=model,
        runs=None,
        space=space,
        names=space.coordinate_names(),
        condition_names=[],
        observations=observations,
        samples=samples,
        best=best,
        diagnosis=Diagnosis.of(space, samples, inference.from_prior(_SAMPLES), point),
        doubts=_coarse_doubts(inference, samples),
    )
