from typing import Any

from epilib.plot.flowchart import flow_table, flows


def plot_flows(axes: Any, model: Any, positions: Any = None) -> Any:
    flows(model, positions, ax=axes)
    return flow_table(model)
