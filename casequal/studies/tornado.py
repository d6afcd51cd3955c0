from casequal.report.tornado import tornado as tornado
