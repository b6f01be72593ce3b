from kaldinat.training.progress import Progress
from kaldinat.training.trainer import Iteration


def test_the_time_left_follows_the_work_left():
    times = iter([0, 60, 100, 400])
    iterations = [Iteration(), Iteration(), Iteration(realign=True), Iteration()]
    progress = Progress(iterations, compensated=False, first=1, clock=lambda: next(times))
    assert progress.after(1) == "2 of 4, 25% done, about 6 min left"
    assert progress.after(2) == "3 of 4, 88% done, about 17 s left"
    assert progress.after(3) == "4 of 4, 100% done"
