from .ica.amica import amica as amica
from .measures.scorepochs import score_epochs as score_epochs
from .zapline import zapline_plus as zapline_plus
