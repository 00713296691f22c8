"""Gauge R&R of stored runs: a study for each of their samples."""

from collections.abc import Sequence

from reports.analysis.anova import ALPHA, GaugeStudy, analyse, usual_count
from reports.analysis.dataset import DataSet
from reports.analysis.samples import RepeatReading, SampleKey
from reports.errors import StudyError


def analyse_runs(runs: Sequence[DataSet], alpha: float = ALPHA) -> dict[SampleKey, GaugeStudy | str]:
    """A study of everything that has values, or why there is none. The appraisers are the runs, or one run's sites."""
    parts = {data.run.part for data in runs}
    if len(parts) > 1:
        raise StudyError(f"these are runs of different parts: {', '.join(sorted(parts))}")
    origins = [run_id for data in runs for run_id in data.run.made_from or [data.run.id]]
    if len(set(origins)) < len(origins):
        raise StudyError("a run is given twice, or along with one that was made from it")
    studies: dict[SampleKey, GaugeStudy | str] = {}
    for key in dict.fromkeys(key for data in runs for key in data.samples):
        readings = [_with_values(data, key) for data in runs]
        if any(readings):
            try:
                studies[key] = _study(readings, alpha)
            except StudyError as error:
                studies[key] = str(error)
    if not any(isinstance(study, GaugeStudy) for study in studies.values()):
        why = next(iter(studies.values()), "nothing was measured")
        raise StudyError(
            f"{why}; test the same chips, under the same lot and serials, with --count and --repeat"
        )
    return studies


def _with_values(data: DataSet, key: SampleKey) -> list[RepeatReading]:
    if key not in data.samples:
        return []
    return [reading for reading in data.samples[key].repeats() if reading.value is not None]


def _study(runs: list[list[RepeatReading]], alpha: float) -> GaugeStudy:
    if not all(runs):
        raise StudyError("not every run has values of it")
    placements = {(reading.chip, reading.site) for reading in runs[0]}
    chips_changed_site = len(placements) > len({chip for chip, _ in placements})
    by_site = len(runs) == 1 and chips_changed_site
    trials = _trials(runs, by_site)

    # One chip that gave no value must not cost the whole study.
    lacking = _lacking(trials)
    complete = {
        (chip, appraiser): trials[chip, appraiser] for chip, appraiser in trials if chip not in lacking
    }
    tolerance = min((reading.window for run in runs for reading in run if reading.window), default=None)
    study = analyse(complete or trials, tolerance, alpha)
    if lacking:
        study.notes.append(
            f"Chips without a full set of readings are left out: {', '.join(sorted(lacking))}."
        )
    if len(runs) == 1 and not by_site and len({site for _, site in placements}) > 1:
        study.notes.append(
            "Each chip stayed on one site, so differences between sites count as part variation."
        )
    study.notes.extend(_socket_notes([reading for run in runs for reading in run]))
    return study


def _socket_notes(readings: list[RepeatReading]) -> list[str]:
    """A tray's sockets are no appraisers: that would take every chip in every socket."""
    placements = {(reading.chip, reading.socket) for reading in readings if reading.socket is not None}
    if len(placements) > len({chip for chip, _ in placements}):
        return ["Some chips changed socket, so differences between sockets add to the gauge's variation."]
    if len({socket for _, socket in placements}) > 1:
        return ["Each chip stayed in one socket, so differences between sockets count as part variation."]
    return []


def _trials(runs: list[list[RepeatReading]], by_site: bool) -> dict[tuple[str, str], list[float]]:
    trials: dict[tuple[str, str], list[float]] = {}
    for number, run in enumerate(runs, 1):
        for reading in run:
            assert reading.value is not None
            lot, serial = reading.chip
            chip = f"{lot}/{serial}" if lot else serial
            appraiser = f"site {reading.site}" if by_site else f"run {number}"
            trials.setdefault((chip, appraiser), []).append(reading.value)
    return trials


def _lacking(trials: dict[tuple[str, str], list[float]]) -> set[str]:
    """The chips for which some appraiser has an unusual number of trials."""
    usual = usual_count(trials)
    appraisers = {appraiser for _, appraiser in trials}
    return {
        chip
        for chip, _ in trials
        for appraiser in appraisers
        if len(trials.get((chip, appraiser), ())) != usual
    }
