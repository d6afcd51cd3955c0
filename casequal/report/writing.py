from casequal.report.views import write_report as write_report
