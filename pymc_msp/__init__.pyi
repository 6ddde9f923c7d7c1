from .data import fetch_ghcn as fetch_ghcn
from .data import make_blocks as make_blocks
from .data import read_daily as read_daily
from .data import read_index as read_index
from .errors import ConvergenceError as ConvergenceError
from .errors import InputError as InputError
from .errors import MspWarning as MspWarning
