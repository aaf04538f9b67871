"""Time to within 1% of the optimum of one sparse coding problem: sigwatch against SPORCO.

    python benchmarks/coding.py DATA

The dictionaries and their λ are those of the bundled models, and the signals are the features of real
recordings, about 1,000 frames of each kind. Everything is float32 on one thread, timed in CPU time from the
atoms and the signal to the codes. Each solver is tuned first, and then run for just the iterations that it
needs, with its statistics switched off. The last line is the smaller of the two ratios.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import sporco.fft
from sporco.admm import cbpdn as admm
from sporco.pgm import cbpdn as pgm
from threadpoolctl import threadpool_limits

import sigwatch
from sigwatch.coding.descent import solve
from sigwatch.coding.operators import pad_frames, synthesise
from sigwatch.coding.unrolled import Coder, safe_step
from sigwatch.files.datasets import read_dataset
from sigwatch.frontend.windows import Windower
from sigwatch.model import analyser_of

N_FRAMES = 1080
GAP = 0.01
TUNING_S = 8.0


def features_of(analyser, folder):
    """An instance from each of several recordings, between zeros that make SPORCO's wrap harmless."""
    frontend, n_lags, pieces = analyser.manifest.frontend, analyser.coder.atoms.shape[1], []
    for example in read_dataset(folder, split="test")[::5]:
        with example.open() as recording:
            geometry = analyser.manifest.geometry(recording.signal)
            windower = Windower(recording.signal, geometry)
            windows = [w for block in recording.blocks() for w in windower.feed(block)] + windower.flush()
        loudest = max((window.samples for window in windows), key=np.std)
        pieces += list(frontend.instances(loudest[None], geometry.rate_hz).features[:1])
    return pad_frames(np.concatenate(pieces)[None, : N_FRAMES - 2 * n_lags], n_lags)


def best_seconds(run, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


class Problem:
    def __init__(self, atoms, sparsity, signal):
        self.atoms, self.sparsity, self.signal = atoms, sparsity, signal
        self.optimum = self.objective(
            solve(atoms, signal.astype(float), sparsity, tolerance=1e-9, max_sweeps=5000)
        )

    def objective(self, codes):
        residual = self.signal - synthesise(self.atoms, np.ascontiguousarray(codes, float))
        return 0.5 * np.vdot(residual, residual) + np.sum(codes * self.sparsity)

    def gap(self, codes):
        return self.objective(codes) / self.optimum - 1

    def least(self, codes_after):
        """The fewest iterations that are enough."""
        high = 1
        while self.gap(codes_after(high)) > GAP:
            high *= 2
        low = high // 2
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.gap(codes_after(middle)) > GAP else (low, middle)
        return high

    def sporco(self, family, n_iterations, settings):
        options = {"MaxMainIter": n_iterations, "RelStopTol": 0, "FastSolve": True, "NonNegCoef": True}
        options["L1Weight"] = self.sparsity.reshape(1, 1, 1, -1)
        options = family.ConvBPDN.Options(options | settings)
        return family.ConvBPDN(self.atoms.transpose(1, 2, 0), self.signal[0], 1.0, options, dimK=0, dimN=1)

    def sporco_iterations(self, family, settings, limit_s):
        """How many iterations SPORCO needs with these settings, or None if that takes over `limit_s`."""
        start, needed = time.process_time(), []

        def is_done(solver):
            codes = (solver.Y if family is admm else solver.X).reshape(1, N_FRAMES, -1)
            gap = self.gap(codes[:, : N_FRAMES - self.atoms.shape[1] + 1])
            if gap <= GAP:
                needed.append(solver.k + 1)
            return bool(needed) or not gap < 1e4 or time.process_time() - start > limit_s

        self.sporco(family, 10_000, settings | {"Callback": is_done}).solve()
        return needed[0] if needed else None

    def sporco_seconds(self, family, candidates):
        tried = [(self.sporco_iterations(family, settings, TUNING_S), settings) for settings in candidates]
        if not (reached := [pair for pair in tried if pair[0]]):
            return None, f"no setting gets there in {TUNING_S:.0f} s"
        n_iterations, settings = min(reached, key=lambda pair: pair[0])
        return best_seconds(
            lambda: self.sporco(family, n_iterations, settings).solve(), 2
        ), f"{n_iterations} iterations"


def compare(name, folder):
    analyser = analyser_of(sigwatch.load(name, device="cpu"))
    atoms, sparsity = analyser.coder.atoms, analyser.coder.sparsity
    signal = features_of(analyser, folder)
    problem, step = Problem(atoms, sparsity, signal), safe_step(atoms)

    def descent(n_sweeps):
        return solve(atoms, signal, sparsity, tolerance=0, max_sweeps=n_sweeps)

    def fista(depth):
        return Coder(atoms, sparsity, step, depth).encode(signal)

    n_sweeps, depth, served = problem.least(descent), problem.least(fista), analyser.coder.depth
    ours_s = best_seconds(lambda: descent(n_sweeps), 20)
    rhos = [{"rho": rho, "AutoRho": {"Enabled": False}} for rho in (0.5, 2.0, 8.0)]
    theirs = {
        "SPORCO PGM": problem.sporco_seconds(pgm, [{"L": share / step} for share in (1.0, 0.8, 0.65)]),
        "SPORCO ADMM": problem.sporco_seconds(admm, rhos),
    }
    theirs_s = min(seconds for seconds, _ in theirs.values() if seconds)
    short = f"depth {served}; stops {problem.gap(fista(served)):.0%} above the optimum"
    rows = theirs | {
        "sigwatch coordinate descent": (ours_s, f"{n_sweeps} sweeps"),
        "sigwatch FISTA": (best_seconds(lambda: fista(depth), 5), f"depth {depth}"),
        "sigwatch FISTA as served": (best_seconds(lambda: fista(served), 20), short),
    }
    print(f"{name}: atoms {atoms.shape}, {np.mean(descent(500) > 0):.1%} of codes non-zero")
    for solver, (seconds, note) in rows.items():
        figures = f"{1e3 * seconds:9.1f} ms {theirs_s / seconds:7.1f}x" if seconds else " " * 21
        print(f"  {solver:28}{figures}  {note}", flush=True)
    return theirs_s / ours_s


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds esc10/ and ism/")
    data = parser.parse_args().data
    sporco.fft.pyfftw_threads = 1
    with threadpool_limits(1):
        print(f"{min(compare('esc10', data / 'esc10'), compare('ism433', data / 'ism')):.1f}")


if __name__ == "__main__":
    main()
