import numba

from orbitbench.run import clock


def test_the_clock_stands_still_until_the_outermost_pause_ends():
    clock.pause()
    stopped_at = clock.now()
    clock.pause()
    clock.resume()
    still = clock.now()
    clock.resume()
    assert stopped_at == still < clock.now()


def test_compiling_a_kernel_pauses_the_clock_and_running_it_does_not():
    kernel = numba.njit(lambda x: x + 1)
    clock.now()
    before = clock.paused_s
    assert kernel(1) == 2
    compiled = clock.paused_s
    assert kernel(2) == 3
    assert before < compiled == clock.paused_s
