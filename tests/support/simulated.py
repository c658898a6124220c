from allocara.schemas.planning import BoundRequest
from allocara.simulation.experiment import Experiment
from allocara.simulation.population import Population
from allocara.simulation.study import Study


def study(scenario, design):
    request = BoundRequest.model_validate({"scenario": scenario, "design": design, "n": 1})
    return Study(Population(request.scenario), request.design)


def experiment(scenario, design, n):
    return Experiment(study(scenario, design), n)
