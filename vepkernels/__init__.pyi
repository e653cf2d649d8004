from .analysis.comparison import Comparison as Comparison
from .analysis.comparison import compare as compare
from .analysis.cycles import average_cycles as average_cycles
from .analysis.fit import fit_kernels as fit_kernels
from .analysis.kernels import Kernels as Kernels
from .analysis.kernels import read_kernels as read_kernels
from .analysis.reconstruction import Reconstruction as Reconstruction
from .core.errors import InputError as InputError
from .recording.align import align as align
from .recording.events import stimulus_from_events as stimulus_from_events
from .stimulus.logs import read_stimulus_log as read_stimulus_log
from .stimulus.stimulus import GradedStimulus as GradedStimulus
from .stimulus.stimulus import Stimulus as Stimulus

__version__: str
