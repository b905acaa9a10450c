package cli

import (
	"cmp"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

func validateCommand() *cobra.Command {
	var (
		options validateOptions
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "validate FILE...",
		Short: "Check configuration files against the models, offline",
		Long: `Validate lists every error of a JSON, YAML or XML configuration, each with its path.
It needs no gateway, so each file must be complete in itself: it can't lean on
what a device already has. A FILE of - is standard input.

The exit status is 0 if all are valid, 1 if not, and 2 on any other error.`,
		Example: `  opstate validate leaf1.yaml
  opstate validate --yang ./yang --module openconfig-interfaces leaf*.json`,
		Args:        takes(1, math.MaxInt),
		Annotations: Question,
		RunE: func(cmd *cobra.Command, files []string) error {
			verdicts, err := validateFiles(cmd, options, files)
			if err != nil {
				return err
			}
			out := newPrinter(cmd.OutOrStdout())
			return out.finish(printVerdicts(out, verdicts, asJSON))
		},
	}
	f := cmd.Flags()
	AddModelFlags(f, &options.models)
	f.StringVar(&options.constraints, "constraints", models.Enforce, ConstraintsUsage)
	f.StringArrayVar(&options.waive, "waive", nil, WaiveUsage)
	f.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

type verdict struct {
	File   string `json:"file"`
	Valid  bool   `json:"valid"`
	Errors []flaw `json:"errors,omitempty"`
}

type flaw struct {
	Path    string `json:"path"`
	Message string `json:"message"`
}

type validateOptions struct {
	models      models.Choice
	constraints string
	waive       []string
}

func validateFiles(cmd *cobra.Command, options validateOptions, files []string) ([]verdict, error) {
	set, err := LoadModels(cmd, options.models)
	if err != nil {
		return nil, err
	}
	model, err := Enforced(set, options.constraints, options.waive)
	if err != nil {
		return nil, err
	}
	var verdicts []verdict
	for _, file := range files {
		doc, err := readDocument(file, cmd.InOrStdin())
		if err != nil {
			return nil, err
		}
		found := flaws(set.Schema, model, doc)
		verdicts = append(verdicts, verdict{File: file, Valid: len(found) == 0, Errors: found})
	}
	return verdicts, nil
}

func flaws(s *schema.Schema, model *validate.Model, doc document) []flaw {
	var found []flaw
	add := func(f *fault.Error) { found = append(found, flaw{cmp.Or(f.Path, "/"), f.Message()}) }
	skipped := map[string]bool{}
	edit, err := decodeDocument(s.Root, doc, func(f *fault.Error) { add(f); skipped[f.Path] = true })
	var root *tree.Node
	if err == nil {
		root, err = tree.Apply(nil, edit)
	}
	if err != nil {
		add(fault.From(err))
		return found
	}
	for _, f := range model.Errors(root) {
		// A mandatory leaf with a bad value is one error, and not also missing.
		if !skipped[f.Path] || f.Tag != "data-missing" {
			add(f)
		}
	}
	return found
}

func decodeDocument(root *schema.Node, doc document, skip func(*fault.Error)) (tree.Edit, error) {
	if doc.isXML() {
		return xmlwire.DecodeFile(root, nil, doc, limits.Default(), xmlwire.Options{Skip: skip}, xmlwire.ToValidate)
	}
	return jsonwire.Decode(root, nil, doc, jsonwire.Options{MaxDepth: limits.Default().Depth, Skip: skip})
}

func printVerdicts(p *printer, verdicts []verdict, asJSON bool) error {
	var answer error
	if slices.ContainsFunc(verdicts, func(v verdict) bool { return !v.Valid }) {
		answer = errNo
	}
	if asJSON {
		return cmp.Or(p.json(verdicts, "  "), answer)
	}
	for _, v := range verdicts {
		for _, f := range v.Errors {
			p.line(plain, "%s: %s: %s", v.File, f.Path, f.Message)
		}
		if v.Valid {
			p.line(green, "%s: valid", v.File)
		} else {
			p.line(red, "%s: %s", v.File, count(len(v.Errors), "error", "errors"))
		}
	}
	return answer
}
