import re
from concurrent import futures

import pytest
import torch

import lmmcore as lmm
from lmmcore import _core
from lmmcore.cli.main import main
from lmmcore.cli.output import machine
from lmmcore.simulation import hardware
from tests import variants


def info(capsys):
    assert main(["info"]) == 0
    return dict(re.split(r"  +", line, maxsplit=1) for line in capsys.readouterr().out.splitlines())


def test_info_shows_what_is_in_use(capsys, monkeypatch):
    assert info(capsys)["Instruction set"].startswith(f"{_core.instruction_sets()[0]} (")
    monkeypatch.setenv("LMMCORE_INSTRUCTION_SET", "baseline")
    monkeypatch.setattr(torch, "get_num_threads", lambda: 13)
    monkeypatch.setattr(_core, "openmp", True)
    rows = info(capsys)
    assert rows["Instruction set"].startswith("baseline (") and rows["Threads"].startswith("13 ")
    assert rows["CUDA architectures"] == (_core.cuda_status()[0] or "none")


def test_info_lists_the_gpus(pretend, capsys):
    rows = info(capsys)
    assert rows["GPU"].startswith("used") and rows["cuda:1"] == "Pretend, sm_80, 16 GB"
    assert lmm.simulate(variants.model(), 4, device="auto").forwards.is_cuda
    assert not lmm.simulate(variants.model(), 4).forwards.is_cuda


@pytest.mark.parametrize("lacking", ["engine", "torch"])
def test_cuda_without_a_gpu_is_an_error_that_says_why(lacking, capsys, monkeypatch):
    architectures, devices, _ = _core.cuda_status()
    if lacking == "torch":
        monkeypatch.setattr(_core, "cuda_status", lambda: ("80", 1, ""))
        monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
        reason = "Install a CUDA build of torch"
    elif devices:
        pytest.skip("there is a GPU")
    else:
        reason = "no GPU was found" if architectures else "built without CUDA"
    assert re.match(f"not used: .*{reason}", info(capsys)["GPU"])
    with pytest.raises(lmm.InputError, match=f"device = 'cuda' cannot be used: .*{reason}"):
        lmm.simulate(variants.model(), 4, device="cuda")
    with pytest.raises(lmm.InputError, match=reason):
        lmm.price(variants.model(), variants.OPTION, device="cuda")
    assert lmm.simulate(variants.model(), 4, device="auto").forwards.device.type == "cpu"


def spoil(monkeypatch, launch):
    """`launch` makes each launch on a pretended GPU, from the right arguments."""
    core, on_gpu = hardware._core, []
    for name in ("FloatEngine", "DoubleEngine"):

        class Engine(getattr(core, name)):
            def __init__(self, inputs, device, stream):
                super().__init__(inputs, device, stream)
                on_gpu[:] = [device >= 0]

        monkeypatch.setattr(core, name, Engine)
    right = core.Launch
    monkeypatch.setattr(core, "Launch", lambda **x: right(**(launch(x) if on_gpu[0] else x)))


def no_code(_):
    raise RuntimeError("no kernel image is available")


def other_paths(arguments):
    return arguments | {"seed": arguments["seed"] + 1}


@pytest.mark.parametrize(
    ("launch", "reason"), [(no_code, "no kernel image"), (other_paths, "not the CPU's")]
)
def test_auto_passes_over_a_card_that_fails_and_says_so(
    pretend, monkeypatch, capsys, launch, reason
):
    spoil(monkeypatch, launch)
    with pytest.warns(RuntimeWarning, match=f"takes the CPU.*{reason}"):
        assert not lmm.simulate(variants.model(), 4, device="auto").forwards.is_cuda
    assert reason in info(capsys)["cuda:0"]


@pytest.mark.filterwarnings("ignore::lmmcore.AccuracyWarning")
def test_an_executor_takes_no_gpu_unasked(pretend):
    class Here(futures.Executor):  # the pretence holds in this thread alone
        def submit(self, call):
            future = futures.Future()
            future.set_result(call())
            return future

    book, options = {"cap": lmm.Cap(0.03, 0.5, 3)}, {"method": lmm.MonteCarlo(1024), "greeks": ()}
    for device in (None, "auto"):
        found = lmm.price_portfolio(
            variants.model(), book, executor=Here(), device=device, **options
        )
        assert found.results and bool(pretend.events["upload"]) == (device == "auto")


@pytest.mark.parametrize("spoilt", [pytest.param(False, marks=pytest.mark.release), True])
def test_the_check_tells_a_good_card_from_a_bad(pretend, monkeypatch, capsys, spoilt):
    del pretend.streams[1]
    monkeypatch.setattr(
        machine, "_METHOD", lmm.BackwardBSDE(iterations=1, batch_size=64, paths=256)
    )
    if spoilt:
        spoil(monkeypatch, other_paths)
        monkeypatch.setattr(machine, "_price", lambda *_: no_code(_))
    assert main(["info", "--check"]) == spoilt
    verdicts = re.findall(r"^(ok|FAILED) ", capsys.readouterr().out, re.M)
    assert verdicts == ["FAILED" if spoilt else "ok"] * 12


def test_the_check_fails_with_no_gpu(monkeypatch, capsys):
    monkeypatch.setattr(_core, "cuda_status", lambda: ("80", 0, "no GPU was found."))
    assert main(["info", "--check"]) == 1 and "none to check" in capsys.readouterr().out
