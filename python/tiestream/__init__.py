"""Strong and weak ties, and who holds a network together, from who contacted whom and when.

`replay` slides a window over history. `ties`, `spanners`, `brokers`, `effectors`, `links`, `reach` and `groups` each ask
one question of all events together. `changes` and `compare` say what changed. `Engine` takes events as they come. Results are `pyarrow.Table`s.

Events are a pandas or Polars frame, anything with Arrow's stream interface, a NetworkX graph, or paths. Keywords are the
command line's flags, with underscores: `window="7d"`, `time_unit="ms"`, `columns={"src": "caller", "dst": "callee"}`.
`from_` is `--from`, and `set={"spanners.k": 3}` reaches any setting.
"""

from ._analyses import brokers, changes, compare, effectors, groups, links, reach, spanners, ties, to_networkx
from ._engine import Engine
from ._native import InputError, OptionError, __version__
from ._replay import Replay, Results, replay
from ._values import InputWarning

__all__ = [
    "Engine",
    "InputError",
    "InputWarning",
    "OptionError",
    "Replay",
    "Results",
    "__version__",
    "brokers",
    "changes",
    "compare",
    "effectors",
    "groups",
    "links",
    "reach",
    "replay",
    "spanners",
    "ties",
    "to_networkx",
]
