"""Jobs that share a thread with the ticks."""

import math
import time

from sensor_scheduler.ros.scheduler.timing.sliced_jobs import SlicedJobs


def test_jobs_take_turns_and_one_that_was_slow_to_pause_rests_until_there_is_room():
    jobs, calls = SlicedJobs(lambda: None), []

    def job(name, seconds):
        for _ in range(2):
            calls.append(name)
            time.sleep(seconds)
            yield

    jobs.start("slow", job("slow", 0.02))
    jobs.start("quick", job("quick", 0))
    jobs.work(0.01, room=0.01)
    assert (calls, jobs.next_job(math.inf), jobs.next_job(0.01)) == (["slow"], "quick", "quick")
    jobs.work(60, room=0.01)
    assert calls.count("slow") == 1 and "slow" in jobs
    jobs.work(60, room=math.inf)
    assert calls == ["slow", "quick", "quick", "slow"] and "slow" not in jobs
