import { SeedmeshError } from 'seedmesh'
import Required from './required.cjs'

window.sharesOneClass = typeof SeedmeshError === 'function' && SeedmeshError === Required
