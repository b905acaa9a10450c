package access

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/crypto/ssh"

	"github.com/opstate/opstate/internal/yamlfile"
)

// User is one entry of the users file.
type User struct {
	Name         string
	PasswordHash string // from HashPassword; empty for one who logs in by certificate or key
	SSHKeys      []ssh.PublicKey
	Role         Role            // on targets that Targets does not name
	Targets      map[string]Role // by target name
}

func (u User) identity(addr string) Identity {
	return Identity{User: u.Name, Host: hostOf(addr), Role: u.Role, Targets: u.Targets}
}

// CheckName refuses a name that could not log in over every protocol.
func CheckName(name string) error {
	if name == "" || len(name) > maxUserName || name != strings.TrimSpace(name) ||
		strings.ContainsFunc(name, func(r rune) bool { return r == ':' || !unicode.IsPrint(r) }) {
		return fmt.Errorf("%q cannot be a username; use 1 to %d printable characters, without a colon", name, maxUserName)
	}
	return nil
}

// ReadUsers returns the users of a file, by name.
func ReadUsers(path string) (map[string]User, error) {
	root, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	return usersIn(path, root)
}

func usersIn(path string, root *yaml.Node) (map[string]User, error) {
	users := map[string]User{}
	err := yamlfile.Fields{"users": func(_, list *yaml.Node) error {
		return yamlfile.Each(list, func(name, entry *yaml.Node) (err error) {
			users[name.Value], err = readUser(name, entry)
			return err
		})
	}}.Read(root)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return users, nil
}

func readUser(name, entry *yaml.Node) (User, error) {
	u := User{Name: name.Value}
	if err := CheckName(u.Name); err != nil {
		return u, yamlfile.Errorf(name, "%w", err)
	}
	err := yamlfile.Fields{
		"password-hash": yamlfile.One(u.setHash),
		"ssh-keys":      yamlfile.Many(u.AddSSHKey),
		"role": yamlfile.One(func(s string) (err error) {
			u.Role, err = ParseRole(s)
			return err
		}),
		"targets": func(_, targets *yaml.Node) error {
			return yamlfile.Each(targets, func(target, role *yaml.Node) error {
				return yamlfile.One(func(s string) error { return u.SetRoleOn(target.Value, s) })(target, role)
			})
		},
	}.Read(entry)
	if err == nil && u.Role == "" && len(u.Targets) == 0 {
		err = yamlfile.Errorf(name, "user %q has no role; add \"role: read\" or \"role: write\"", u.Name)
	}
	return u, err
}

func (u *User) setHash(hash string) error {
	if _, err := bcrypt.Cost([]byte(hash)); err != nil {
		return errors.New("this is not a bcrypt hash; set the password with: opstate user add")
	}
	u.PasswordHash = hash
	return nil
}

// SetRoleOn gives the user a role on one target.
func (u *User) SetRoleOn(target, role string) error {
	if target == "" || target == "*" {
		return fmt.Errorf("%q names no one target; the user's own role covers all that are not named", target)
	}
	r, err := ParseRole(role)
	if err != nil {
		return err
	}
	if u.Targets == nil {
		u.Targets = map[string]Role{}
	}
	u.Targets[target] = r
	return nil
}

// AddSSHKey adds a public key, given as a line of an authorized_keys file.
func (u *User) AddSSHKey(line string) error {
	key, _, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
	switch {
	case err != nil:
		return errors.New("this is not an SSH public key; give the line of a .pub file")
	case len(options) > 0:
		return errors.New("options before an SSH key would not be enforced; remove them")
	}
	u.SSHKeys = append(u.SSHKeys, key)
	return nil
}
