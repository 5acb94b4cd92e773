import numpy as np
import pytest
import torch

import lmmcore as lmm
from lmmcore import _core
from tests import numpy_step, variants
from tests.variants import OPTION, VARIANCE, every_variant


@every_variant
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"factors": 1},
        {"factors": 3},
        {"factors": 5},
        {"fixing": "arrears"},
        {"variance": VARIANCE},
        {"variance": VARIANCE, "factors": 2, "fixing": "arrears"},
    ],
    ids=str,
)
def test_every_instruction_set_agrees_with_numpy(local, measure, scheme, options, monkeypatch):
    model = variants.model(local, **options)
    simulation = lmm.Simulation(2, scheme, measure)
    roots = model.pseudo_roots(simulation, times=OPTION.exercise_times)
    normals = np.random.default_rng(1).standard_normal(
        (37, len(roots), roots.shape[2] + bool(model.variance))
    )
    arguments = {"product": OPTION, "simulation": simulation, "normals": normals}
    times = lmm.simulate(model, 37, **arguments).times.numpy()
    expected = numpy_step.evolve(model, simulation, times, roots, normals)
    bonds = expected.pop("bonds")[:, np.searchsorted(times, OPTION.exercise_times)]
    swaps = [
        bonds[:, e, first]
        - bonds[:, e, 6]
        - 0.033 * bonds[:, e, first + 1 : 7] @ model.accruals[first:6]
        for e, first in enumerate([1, 2, 4, 5])
    ]
    expected["intrinsic"] = -3 * np.stack(swaps, 1).clip(min=0)

    for name in _core.instruction_sets():
        monkeypatch.setenv("LMMCORE_INSTRUCTION_SET", name)
        for dtype, tolerance in ((torch.float64, 1e-13), (torch.float32, 3e-6)):
            paths = lmm.simulate(model, 37, dtype=dtype, **arguments)
            for field, values in expected.items():
                error = np.abs(getattr(paths, field).numpy() - values).max() / np.abs(values).max()
                assert error < tolerance, (name, dtype, field)
