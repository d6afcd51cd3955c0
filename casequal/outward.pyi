from .io.archive.results import save_result as save_result
from .report.notebook import notebook_html as notebook_html
from .report.text import summarize as summarize
from .scenario.paths import with_changes as with_changes
