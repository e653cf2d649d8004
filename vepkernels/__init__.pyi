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
from .simulate.systems import LNSystem as LNSystem
from .simulate.systems import ParallelLNLSystem as ParallelLNLSystem
from .simulate.systems import VolterraSystem as VolterraSystem
from .core.sequences import m_sequence as m_sequence
from .stimulus.design.slices import select_slices as select_slices
from .stimulus.design.stimuli import design_stimulus as design_stimulus
from .stimulus.design.stimuli import periodic_stimulus as periodic_stimulus
from .stimulus.design.assess import assess_design as assess_design
from .stimulus.design.assessment import DesignAssessment as DesignAssessment
from .analysis.crossval import cross_validate as cross_validate
from .analysis.validation import CrossValidation as CrossValidation
