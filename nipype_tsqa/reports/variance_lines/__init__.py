"""What the report shows of variance lines and noisy slices."""

from nipype_tsqa.reports.variance_lines.charts import figures
from nipype_tsqa.reports.variance_lines.wording import REFERENCES, methods

__all__ = ["REFERENCES", "figures", "methods"]
