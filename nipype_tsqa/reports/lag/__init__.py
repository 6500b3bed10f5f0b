"""What the report shows of lagged correlation."""

from nipype_tsqa.reports.lag.charts import figures
from nipype_tsqa.reports.lag.wording import REFERENCES, methods

__all__ = ["REFERENCES", "figures", "methods"]
