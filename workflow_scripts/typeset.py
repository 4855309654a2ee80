"""One table as LaTeX and as Markdown, with the paper's values beside ours."""

from chanceopt.experiments.audit.printed import printed_rows
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.layout import lay_out
from chanceopt.experiments.report.cells import read_csv
from chanceopt.experiments.typeset import table_title, to_latex, to_markdown
from chanceopt.files import write_text


def main(job: Job) -> None:
    table = job.path("table")
    title = table_title(table.stem, job.paths("problem"))
    if job.settings["quick"]:
        title += " (quick run)"
    blocks = lay_out(read_csv(table), printed_rows(job.path("printed")))
    write_text(job.path("latex"), to_latex(title, blocks))
    write_text(job.path("markdown"), to_markdown(title, blocks))


if __name__ == "__main__":
    run(main)
