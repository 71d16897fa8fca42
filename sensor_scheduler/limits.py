"""Sizes past which input is refused, set well above real use."""

MAX_STATES = 2_000  # of a matrix model, or of one cluster of robots that see each other
MAX_SENSOR_ROWS = 4_000  # likewise
MAX_ROBOTS = 20_000
MAX_LANDMARKS = 20_000
MAX_TEAM_ROWS = 500_000  # values that all of a team's sensors can read, over all their targets
MAX_HORIZON = 500
MAX_RULES = 5_000
MAX_WINDOW = 1_000_000  # steps that one rule may look back over
MAX_HISTORY_ENTRIES = 50_000_000  # online, the longest window times the number of sensors
MAX_CONSTRAINT_ENTRIES = 20_000_000  # nonzeros of H
MAX_MATRIX_ENTRIES = 50_000_000  # one of A, W, C or V, over all its steps
MAX_MAGNITUDE = 1e100  # of any number, so that products of a few stay finite
MAX_NAME_LENGTH = 200
MAX_DOCUMENT_BYTES = 256 * 2**20
MAX_NESTING = 32
MAX_ALIASED_VALUES = 5_000_000  # values that YAML aliases may repeat, in all
MAX_THREADS = 64
