package main

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/opstate/opstate/internal/yamlfile"
)

//go:embed profiles.yaml
var profilesText []byte

// A profile is a named set of defaults for a gnmi target's keys.
type profile struct {
	Name    string    `yaml:"name"`
	Device  string    `yaml:"device"`
	Modules string    `yaml:"modules"`
	Keys    yaml.Node `yaml:"keys"`
}

var profiles = sync.OnceValue(func() []profile {
	var all []profile
	if err := yaml.Unmarshal(profilesText, &all); err != nil {
		panic(err) // the text is part of the binary, and tested
	}
	return all
})

func profileNames() []string {
	var names []string
	for _, p := range profiles() {
		names = append(names, p.Name)
	}
	return names
}

// addProfile reads those keys of the target's profile that its own entry lacks.
func (t *targetSettings) addProfile(entry *yaml.Node, fields yamlfile.Fields) error {
	i := slices.Index(profileNames(), t.profile)
	if i < 0 {
		return nil
	}
	isGiven := map[string]bool{}
	if err := yamlfile.Each(entry, func(key, _ *yaml.Node) error { isGiven[key.Value] = true; return nil }); err != nil {
		return err
	}
	return yamlfile.Each(&profiles()[i].Keys, func(key, value *yaml.Node) error {
		if isGiven[key.Value] {
			return nil
		}
		return fields[key.Value](key, value)
	})
}

// profileOf returns the name of the profile of a device that lists some modules, or "".
func profileOf(modules []string) string {
	for _, p := range profiles() {
		if p.Modules != "" && slices.ContainsFunc(modules, func(name string) bool { return strings.HasPrefix(name, p.Modules) }) {
			return p.Name
		}
	}
	return ""
}

func profilesCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "profiles [NAME]",
		Short: "Print the defaults that each profile gives a gnmi target",
		Long: "Print the defaults that each profile gives a gnmi target. A target's own keys win over its profile's.\n" +
			"The profiles are from the vendors' documents and source, and have not been run on their devices.",
		Example:   "  opstate profiles srlinux",
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: profileNames(),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 && !slices.Contains(profileNames(), args[0]) {
				return fmt.Errorf("there is no profile %q; use one of %s", args[0], strings.Join(profileNames(), ", "))
			}
			all := &yaml.Node{Kind: yaml.MappingNode, HeadComment: "From documents and source: none has been run on its device."}
			for _, p := range profiles() {
				if len(args) == 0 || args[0] == p.Name {
					all.Content = append(all.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: p.Name, HeadComment: p.Device}, &p.Keys)
				}
			}
			out := yaml.NewEncoder(cmd.OutOrStdout())
			out.SetIndent(2)
			return out.Encode(all)
		},
	}
}
