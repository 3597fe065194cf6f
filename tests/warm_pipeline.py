"""What `warm.py`'s larger server loads."""

import importlib
import logging

MODULES = """
    flows.cli flows.jobs.run flows.jobs.repro flows.jobs.scoring flows.campaign.episode
    flows.stages.validate flows.stages.train flows.studies.compare flows.studies.stress
    pdl.kinds.torque.learning.networks pdl.kinds.torque.learning.structured
    pdl.kinds.torque.learning.strategy pdl.kinds.torque.scoring.strategy
    pdl.kinds.torque.filtering.reference pdl.biped.system
    rt_runner.plants.biped_mujoco rt_runner.plants.fixed_mujoco torch._dynamo tabulate
    zmq.auth.thread pandera.backends.pandas.builtin_checks matplotlib.backends.backend_agg
    PIL.GifImagePlugin mlflow.pyfunc mlflow.store.tracking.sqlalchemy_store
    mlflow.store.model_registry.sqlalchemy_store sqlalchemy.dialects.sqlite dvc.cli.parser
    dvc.repo.add dvc.repo.datasets dvc.repo.plots dvc.repo.experiments.queue.workspace
    dvc.repo.open_repo dvc.repo.index dvc.scm dvc.lock dulwich.porcelain pygit2 hydra networkx
    prefect.flow_engine prefect.task_engine prefect_dask prefect.utilities.visualization fastapi
"""

for name in MODULES.split():
    importlib.import_module(name)
logging.getLogger().handlers.clear()  # Prefect's, which only its own commands are to have
