"""What is maximised, each with its stopping test and its proof."""

from mpcalloc.solve.objectives.load import Load
from mpcalloc.solve.objectives.objective import Objective
from mpcalloc.solve.objectives.size import Size
from mpcalloc.solve.objectives.weight import Weight
from mpcalloc.solve.objectives.worst import Worst

OBJECTIVES: dict[str, Objective] = {"size": Size(), "weight": Weight(), "worst": Worst(), "load": Load()}
