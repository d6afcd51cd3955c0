"""Reading a study back, as the record of its kind."""

from casequal.core.files import PathLike
from casequal.io.archive.studies import Contents
from casequal.io.archive.studies_store import Store
from casequal.workflows.studies.mesh_study import DiscretizationStudy
from casequal.workflows.studies.plan import StudyKind, StudyPlan
from casequal.workflows.studies.sensitivity_study import SensitivityStudy
from casequal.workflows.studies.study import Study


def load_study(path: PathLike) -> Study:
    """Read a study's archive, finished or not, without reading its results."""
    store = Store(path)
    contents = store.read()
    return study_of(store, StudyPlan.from_dict(contents.plan, str(path)), contents)


def study_of(store: Store, plan: StudyPlan, contents: Contents, renewed: int = 0) -> Study:
    kinds = {StudyKind.SWEEP: Study, StudyKind.DISCRETIZATION: DiscretizationStudy}
    return kinds.get(plan.kind, SensitivityStudy)(store, plan, contents, renewed)
