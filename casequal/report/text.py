from casequal.report.briefs import summarize_verdict as summarize_verdict
