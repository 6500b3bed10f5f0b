"""What the report shows of ROI time series."""

from nipype_tsqa.reports.roi.charts import figures
from nipype_tsqa.reports.roi.wording import REFERENCES, methods

__all__ = ["REFERENCES", "figures", "methods"]
