package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/opstate/opstate/internal/yamlfile"
)

// A configFile reads the values of the file given with --config.
type configFile struct{ dir string }

// readFile sets flags, which belong to s, and the targets of s from a file.
func (s *settings) readFile(path string, flags *pflag.FlagSet) error {
	root, err := yamlfile.Read(path)
	if err != nil {
		return err
	}
	file := configFile{dir: filepath.Dir(path)}
	fields := file.fields(flags)
	delete(fields, "config")
	fields["targets"] = func(_, targets *yaml.Node) error {
		s.targets = map[string]targetSettings{}
		return yamlfile.Each(targets, func(name, entry *yaml.Node) (err error) {
			s.targets[name.Value], err = file.readTarget(name, entry)
			return err
		})
	}
	if err := fields.Read(root); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// fields returns a key for each flag.
func (file configFile) fields(flags *pflag.FlagSet) yamlfile.Fields {
	fields := yamlfile.Fields{}
	flags.VisitAll(func(flag *pflag.Flag) {
		set := flag.Value.Set
		switch {
		case namesAFile(flag):
			set = func(path string) error { return flag.Value.Set(file.resolve(path)) }
		case flag.Value.Type() == "bool":
			set = func(text string) error {
				b, err := parseBool(text)
				return cmp.Or(err, flag.Value.Set(strconv.FormatBool(b)))
			}
		}
		fields[flag.Name] = yamlfile.One(set)
		if _, repeats := flag.Value.(pflag.SliceValue); repeats {
			fields[flag.Name] = yamlfile.Many(set)
		}
	})
	return fields
}

func (file configFile) path(to *string) yamlfile.Reader {
	return yamlfile.One(func(path string) error { *to = file.resolve(path); return nil })
}

// resolve returns a path of the file's as one that holds from the working directory.
func (file configFile) resolve(path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(file.dir, path)
}
