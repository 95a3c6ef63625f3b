"""Models whose reports need the kernel as functions. All that happens in them is over by t = 20."""

_STANDBY = """
crew fitter
unit pump[2] {
  modes standby, operating, failed
  standby -> operating when operating < 1
  operating -> failed after life
  failed -> standby after g by fitter
}
up when operating >= 1
measure V = visits(fitter), F = rate(operating -> failed)
"""

MODELS = {
    "end apart": "dist life = weibull(2, 2), g = weibull(3, 1)" + _STANDBY,
    "a fixed repair beside a life": (
        "param d = 1\ndist life = weibull(2, 2)"
        + _STANDBY.replace("after g", "after deterministic(d)")
    ),
    "a race with two ways to one state": """
        param age = 1.5
        dist life = weibull(2, 2)
        unit part {
          modes running, stopped
          fail: running -> stopped after life
          planned: running -> stopped after deterministic(age)
          shock: running -> stopped after exp(0.3)
          stopped -> running after exp(2)
        }
        up when running
        measure cost = 9*rate(fail) + rate(planned) + 5*rate(shock)""",
    "clocks restart": """
        clocks restart
        dist f = weibull(2, 2), g = weibull(2, 1)
        crew fitter
        unit u[2] {
          modes ok, failed
          ok -> failed after f
          failed -> ok after g by fitter
        }
        up when ok >= 1""",
    "three that start together": """
        dist f = weibull(2, 2), g = weibull(3, 1), h = weibull(2, 1.5)
        let done = a.over and b.over and c.over
        unit a {
          modes busy, over
          first: busy -> over after f
          over -> busy on go
        }
        unit b {
          modes busy, over
          busy -> over after g
          over -> busy on go
        }
        unit c {
          modes busy, over
          busy -> over after h
          over -> busy on go
        }
        event go after exp(2) when done
        up when a.busy or c.busy
        measure A = rate(first)""",
    "a double integral": """
        dist f = weibull(2, 2), g = weibull(3, 2)
        unit a {
          modes busy, cooling, over
          busy -> cooling after f
          cooling -> over after exp(1.5)
          cooling -> busy on go
          over -> busy on go
        }
        unit b {
          modes busy, over
          busy -> over after g
          over -> busy on go
        }
        event go after exp(2) when b.over and not a.busy
        up when not a.over""",
    "three of one law": """
        dist f = weibull(2, 2), h = weibull(2, 1)
        unit lamp[3] {
          modes lit, out
          lit -> out after f
          out -> lit on change
        }
        event change after h when out == 3
        up when lit >= 2""",
    "fixed times inside a fixed interval": """
        param l = 0.8, interval = 2, look = 0.25, mend = 0.5
        event test after deterministic(interval)
        unit channel {
          modes ok, hidden, examined, repair
          ok -> hidden after exp(l)
          hidden -> examined on test
          examined -> repair after deterministic(look)
          repair -> ok after deterministic(mend)
        }
        up when ok""",
    "a repair that outlasts the interval": """
        param l = 0.8, interval = 1, mend = 2.5
        event test after deterministic(interval)
        unit channel {
          modes ok, hidden, repair
          ok -> hidden after exp(l)
          hidden -> repair on test
          repair -> ok after deterministic(mend)
        }
        up when ok
        measure tests = rate(test)""",
    "fixed times that tie": """
        param d = 1
        dist g = weibull(2, 1)
        unit a[2] {
          modes busy, over
          busy -> over after deterministic(d)
          over -> busy on go
        }
        event go after g when over == 2
        up when busy >= 1
        measure A = rate(busy -> over)""",
    "phases and planned stops": """
        param age = 2, a = 2, b = 1.5
        dist mend = weibull(2, 1)
        unit service {
          modes ok, degraded, crashed, restarting
          ok -> degraded after erlang(2, a)
          degraded -> crashed after erlang(2, b)
          due: ok -> restarting after deterministic(age)
          due: degraded -> restarting after deterministic(age)
          crashed -> ok after mend
          restarting -> ok after uniform(0, 1)
        }
        up when ok or degraded
        failed when crashed""",
    "a pause": """
        param b = 0.5
        dist g = weibull(2, 1), away = weibull(3, 0.7)
        unit machine {
          modes ok, failed
          ok -> failed after exp(1)
          failed -> ok after g when present resume
        }
        unit fitter {
          modes present, called_out
          present -> called_out after exp(b) when failed
          back: called_out -> present after away
        }
        up when ok
        measure returns = rate(back)""",
    "a pause of several stages, that may lose the work": """
        param b = 0.5, p = 0.3
        dist g = weibull(2, 1), h = weibull(3, 0.7)
        unit machine {
          modes ok, failed
          ok -> failed after exp(1)
          failed -> ok after g when present resume
          failed -> ok on swap
        }
        unit fitter {
          modes present, queued, treated
          present -> queued after exp(b) when failed
          queued -> treated after exp(3)
          swap: queued -> present after exp(1)
          treated -> { p: queued, else: present } after h
        }
        up when ok""",
    "a pause within a pause": """
        param l1 = 0.4, l2 = 0.5, l3 = 0.6
        dist g1 = weibull(2, 0.5), g2 = weibull(2, 0.8), g3 = weibull(2, 1)
        crew fitter priority a.failed > b.failed > c.failed preemptive
        unit a {
          modes ok, failed
          ok -> failed after exp(l1)
          failed -> ok after g1 by fitter
        }
        unit b {
          modes ok, failed
          ok -> failed after exp(l2) when a.ok
          failed -> ok after g2 by fitter resume
        }
        unit c {
          modes ok, failed
          ok -> failed after exp(l3) when a.ok and b.ok
          failed -> ok after g3 by fitter resume
        }
        up when a.ok or b.ok or c.ok""",
    "a race that pauses": """
        param b = 0.5, limit = 1
        dist g = weibull(2, 1), away = weibull(3, 0.7)
        unit machine {
          modes ok, failed, scrapped
          ok -> failed after exp(1)
          failed -> ok after g when present resume
          failed -> scrapped after deterministic(limit) when present resume
          scrapped -> ok after exp(2)
        }
        unit fitter {
          modes present, called_out
          present -> called_out after exp(b) when failed
          called_out -> present after away
        }
        up when ok""",
    "a cycle under a race": """
        dist g = weibull(2, 1.5)
        event overhaul after g when not serviced
        unit x {
          modes calm, rough, serviced
          calm -> rough after exp(1)
          rough -> calm after exp(2)
          calm -> serviced on overhaul
          rough -> serviced on overhaul
          due: calm -> serviced after deterministic(2)
          due: rough -> serviced after deterministic(2)
          serviced -> calm after exp(3)
        }
        up when calm""",
    "only the time to failure": """
        param l = 1
        dist g = weibull(2, 1)
        unit u[3] {
          modes ok, failed
          ok -> failed after exp(l)
          failed -> ok after g
        }
        up when ok >= 2""",
}
