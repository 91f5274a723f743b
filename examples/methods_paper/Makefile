REPLICATES ?= 100

.PHONY: manuscript
manuscript:  ## it computes only the replicates that are not yet stored, and stops if a claim is not as expected
	simstudy run -cd conf study=main replicates=$(REPLICATES)
	simstudy report outputs/main paper.yaml
	pdflatex -halt-on-error -interaction=nonstopmode -output-directory outputs section.tex > outputs/latex.log || { tail outputs/latex.log; exit 1; }
	pdflatex -halt-on-error -interaction=batchmode -output-directory outputs section.tex  # again, for the references
