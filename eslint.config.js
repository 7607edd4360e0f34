import js from '@eslint/js'
import stylistic from '@stylistic/eslint-plugin'
import typescript from 'typescript-eslint'

// Imports point one way: a layer may use only the layers before it.
const LAYERS = [['common'], ['record'], ['store', 'network', 'files'], ['service'], ['node', 'adapters', 'discovery'], ['http', 'dns'], ['daemon'], ['cli']]
const BROWSER_LAYERS = ['common', 'record', 'store', 'network', 'service', 'discovery']

const layerRules = LAYERS.flatMap((level, depth) => level.map(layer => {
  const forbidden = LAYERS.slice(depth).flat().filter(other => other !== layer)
  const patterns = [{ regex: `^(\\.\\./)+(${[...forbidden.map(name => `${name}/`), 'index\\.js'].join('|')})`, message: `${layer}/ may import only from the layers below it.` }]
  if (BROWSER_LAYERS.includes(layer)) {
    patterns.push({ regex: '^node:', message: `${layer}/ also runs in browsers: go through common/platform.ts.` })
  }
  return {
    files: [`src/${layer}/**/*.ts`],
    ignores: ['src/common/platform.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns }] }
  }
}))

const libp2pRule = {
  files: ['src/**/*.ts'],
  ignores: ['src/network/libp2p/**'],
  rules: {
    '@typescript-eslint/no-restricted-imports': ['error', {
      paths: [
        { name: '@libp2p/interface-internal', message: "Only network/libp2p/ touches libp2p's components." },
        // The type of a ready-made node names its services.
        { name: '@libp2p/kad-dht', allowTypeImports: true, message: 'Only network/libp2p/ touches kad-dht.' }
      ]
    }]
  }
}

export default typescript.config(
  { ignores: ['dist'] },
  js.configs.recommended,
  typescript.configs.recommended,
  stylistic.configs.customize({ braceStyle: '1tbs', commaDangle: 'never', quoteProps: 'as-needed', jsx: false }),
  {
    rules: {
      'no-undef': 'off',
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      '@stylistic/arrow-parens': ['error', 'as-needed'],
      '@stylistic/max-statements-per-line': 'off',
      '@stylistic/operator-linebreak': ['error', 'after', { overrides: { '?': 'before', ':': 'before', '|': 'before' } }],
      '@stylistic/quotes': ['error', 'single', { avoidEscape: true }],
      '@stylistic/space-before-function-paren': ['error', 'always'],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }]
    }
  },
  {
    files: ['src/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@stylistic/max-len': ['error', { code: 120 }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error'
    }
  },
  { files: ['scripts/{sim,checker}/**'], rules: { '@stylistic/max-len': ['error', { code: 120 }] } },
  { files: ['test/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  layerRules,
  libp2pRule
)
