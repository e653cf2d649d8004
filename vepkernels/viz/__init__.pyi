from .maps import has_positions as has_positions
from .maps import plot_map_series as plot_map_series
from .maps import plot_sensor_values as plot_sensor_values
from .scalp import plot_scalp as plot_scalp
from .style import Axis as Axis
from .traces import Trace as Trace
from .traces import plot_gallery as plot_gallery
from .traces import plot_panel as plot_panel
