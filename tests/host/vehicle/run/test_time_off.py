"""How long a Linux vehicle takes itself to have been off."""

import shutil

from agvbms_host._vehicle.run import wall_clock


def test_a_clock_that_nothing_vouches_for_says_nothing_of_the_time_off(
    configure, virtual_run, monkeypatch, tmp_path
):
    (tmp_path / "rest.csv").write_text("time_s,current_a,voltage_v\n0,0,26.5\n300,0,26.5\n")
    file = configure('[sensor]\ntype = "log"\nfile = "rest.csv"\nsample_hz = 1\n')
    (tmp_path / "rtc" / "rtc0").mkdir(parents=True)
    monkeypatch.setattr(wall_clock, "_HARDWARE_CLOCKS", tmp_path / "rtc")
    with virtual_run(file) as run:
        run.wait(60)
    now_s, state = run.clock.time_s(), shutil.move(tmp_path / "vehicle.state", tmp_path / "kept")

    def width_at_the_start(hardware_s, is_synchronised):
        shutil.copytree(state, tmp_path / "vehicle.state", dirs_exist_ok=True)
        (tmp_path / "rtc" / "rtc0" / "since_epoch").write_text(f"{hardware_s}\n")
        monkeypatch.setattr(wall_clock, "_is_synchronised", lambda: is_synchronised)
        run = virtual_run(file)
        run.clock.origin_s = now_s + 20
        with run:
            return run.loop.gauge.soc_high - run.loop.gauge.soc_low

    brief = width_at_the_start(now_s + 20, is_synchronised=False)
    assert width_at_the_start(12, is_synchronised=True) == brief
    assert width_at_the_start(12, is_synchronised=False) > 1.1 * brief
