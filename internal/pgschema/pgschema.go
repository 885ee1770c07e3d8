// Package pgschema says how much of the Postgres schema a program cannot do without.
package pgschema

// Required is the last migration that a program needs in order to start. Later
// ones only make things faster, so an upgrade need not wait for them.
const Required = 9
